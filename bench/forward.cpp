// The TMB peer: model Mh by the forward algorithm, over distinct histories with counts.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(codes);  // the last row is the all-zero history
  DATA_VECTOR(freq);
  DATA_INTEGER(R);
  PARAMETER_VECTOR(theta);  // ln f0, logit p, the moves row by row, alpha

  Type missed = exp(theta(0));
  vector<Type> p(R), q(R), alpha(R), belief(R), moved(R);
  matrix<Type> psi(R, R);
  int k = 1 + R;
  for (int r = 0; r < R; r++) {
    p(r) = invlogit(theta(1 + r));
    q(r) = 1 - p(r);
    for (int s = 0; s < R; s++) psi(r, s) = s == r ? Type(1) : exp(theta(k++));
    psi.row(r) /= psi.row(r).sum();
  }
  for (int r = 0; r < R; r++) alpha(r) = r == 0 ? Type(1) : exp(theta(k++));
  alpha /= alpha.sum();

  Type value = lgamma(freq.sum() + missed + 1) - lgamma(missed + 1);
  for (int i = 0; i < codes.rows(); i++) {
    for (int t = 0; t < codes.cols(); t++) {
      int code = codes(i, t);
      for (int s = 0; s < R; s++) {
        // States that a capture rules out are constants, and stay off the tape.
        moved(s) = 0;
        if (code != 0 && code != s + 1) continue;
        if (t == 0) moved(s) = alpha(s);
        for (int r = 0; t > 0 && r < R; r++)
          if (codes(i, t - 1) == 0 || codes(i, t - 1) == r + 1) moved(s) += belief(r) * psi(r, s);
        moved(s) *= code == 0 ? q(s) : p(s);
      }
      belief = moved;
    }
    value += (i < freq.size() ? freq(i) : missed) * log(belief.sum());
  }
  return -value;
}
