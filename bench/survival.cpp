// The TMB peer for survival alone: the forward algorithm over distinct histories, from each one's
// first capture. With one state, phi and p are by time. With more, they are by state, beside psi.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(codes);  // any rows beyond those of freq are not used
  DATA_VECTOR(freq);
  DATA_INTEGER(R);
  DATA_MATRIX(design);  // of the next, in the coefficients
  PARAMETER_VECTOR(theta);
  vector<Type> eta = design * theta;  // logit phi, logit p, and ln of each move against staying
  int T = codes.cols(), width = R > 1 ? R : T - 1, at = 2 * width;

  matrix<Type> psi(R, R), seen(T - 1, R), missed(T - 1, R), dies(T - 1, R);
  for (int r = 0; r < R; r++) {
    for (int s = 0; s < R; s++) psi(r, s) = r == s ? Type(1) : exp(eta(at++));
    psi.row(r) /= psi.row(r).sum();
  }
  vector<matrix<Type>> moves(T - 1);
  for (int t = 0; t < T - 1; t++) {
    moves(t) = psi;
    for (int r = 0; r < R; r++) {
      Type phi = invlogit(eta(R > 1 ? r : t));
      moves(t).row(r) *= phi;
      dies(t, r) = 1 - phi;
      seen(t, r) = invlogit(eta(width + (R > 1 ? r : t)));
      missed(t, r) = 1 - seen(t, r);
    }
  }

  Type value = 0;
  vector<Type> alive(R), moved(R);
  for (int i = 0; i < freq.size(); i++) {
    int first = 0, last = T - 1;
    while (!codes(i, first)) first++;
    while (!codes(i, last)) last--;
    Type gone = 0;  // chances that a capture rules out are constants, off the tape
    alive.setZero();
    alive(codes(i, first) - 1) = 1;
    for (int t = first; t < T - 1; t++) {
      int code = codes(i, t + 1);
      moved.setZero();
      for (int r = 0; r < R; r++) {
        if (codes(i, t) && r + 1 != codes(i, t)) continue;
        if (t >= last) gone += alive(r) * dies(t, r);
        for (int s = 0; s < R; s++)
          if (!code || s + 1 == code) moved(s) += alive(r) * moves(t)(r, s);
      }
      for (int s = 0; s < R; s++) alive(s) = moved(s) * (code ? seen(t, s) : missed(t, s));
    }
    value += freq(i) * log(alive.sum() + gone);
  }
  return -value;
}
