import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastms
from fastms import InputError, Model, ModelError
from fastms._analyses import each
from fastms._cli import main
from fastms._reading import parts

from ..helpers import two_states

NUMBERS = ["estimate", "se", "lower", "upper"]


def assert_same(ours, theirs):
    assert (ours.flags, ours.states, ours.n_occasions) == (
        theirs.flags,
        theirs.states,
        theirs.n_occasions,
    )
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-8, rel=1e-15)
    assert_same_rows(ours.to_frame(), theirs.to_frame())


def assert_same_rows(ours, theirs):
    assert list(ours.index) == list(theirs.index)
    assert list(ours.method) == list(theirs.method)
    assert list(ours.se.isna()) == list(theirs.se.isna())
    is_anywhere = ((theirs.quantity == "beta") & theirs.se.isna()).to_numpy()  # along a flat tail
    ours, theirs = ours[~is_anywhere], theirs[~is_anywhere]
    np.testing.assert_allclose(ours[NUMBERS], theirs[NUMBERS], rtol=1e-5, atol=1e-6)


def assert_each_is_its_fit(fits, sets, model=None, **settings):
    frame = fits.to_frame().set_index("parameter")
    rows = dict(list(frame.groupby(frame.iloc[:, 0].astype(str))))
    for label, data in sets.items():
        fit = fastms.fit(data, model, **settings)
        assert_same(fits[label], fit)
        assert_same_rows(rows[str(label)], fit.to_frame())
        assert set(rows[str(label)]["flags"].iloc[0].split()) - {"reading"} == fit.flags
        assert rows[str(label)].n_params.iloc[0] == fit.n_params


@pytest.fixture
def alone(monkeypatch):
    """The analyses that are solved by themselves."""
    solved, solve = [], each.solve
    monkeypatch.setattr(each, "solve", lambda x, *y, **z: solved.append(x) or solve(x, *y, **z))
    return solved


@pytest.fixture
def one_chunk(monkeypatch):
    monkeypatch.setattr(each, "CHUNKS_PER_THREAD", 1e-9)


def test_each_result_is_the_fit_with_its_flags_and_profile(alone):
    sets = {i: two_states(100 if i % 3 else 40, seed=i) for i in range(240)}
    fits = fastms.fit_each(sets)
    assert_each_is_its_fit(fits, sets)
    assert len(alone) < 10
    flags = {flag for fit in fits.values() for flag in fit.flags}
    assert flags >= {"several-maxima", "parameter-at-boundary"}
    assert "profile" in set(fits.to_frame().query("quantity == 'psi'").method)


@pytest.mark.parametrize(
    ("model", "settings", "is_side_by_side"),
    [
        ("Mbh", {"level": 0.9}, True),
        ("Mth", {"starts": 3, "seed": 5}, True),
        ("Mh", {"starts": 1, "interval": "wald"}, True),
        ("Mh", {"conditional": True}, True),
        ("Mt-stateless", {"interval": "none"}, True),
        (Model(p="~ state + trend", fixed={"psi[1->2]": 0.3}, alpha="equilibrium"), {}, True),
        ("Mh", {"c_hat": 1.5}, True),
        ("Mh", {"c_hat": "gof"}, True),
        ("CJS", {}, True),
        ("CJS", {"interval": "profile"}, True),
        ("Mh(2)", {}, False),
        (Model(phi="~ 1", entry="~ 1"), {}, True),
    ],
)
def test_so_it_is_under_other_models_and_settings(
    model, settings, is_side_by_side, one_chunk, alone
):
    is_open = getattr(model, "phi", None)
    more = {"phi": 0.8, "entry": [0.5] + [0.1] * 5} if is_open else {}
    sets = {i: two_states(400, seed=i, **more) for i in range(9)}
    sets |= {i: fastms.count(two_states(10**i, seed=i, **more)) for i in range(9, 12)}
    fits = fastms.fit_each(sets, model, **settings)
    assert_each_is_its_fit(fits, sets, model, **settings)
    assert (len(alone) < 12) == is_side_by_side


@pytest.mark.parametrize(
    ("model", "size", "p", "settings"),
    [
        ("Mt", 6, 0.75, {"conditional": True}),
        ("Mtb", 40, 0.3, {}),
        ("M0", 25, 0.06, {}),
        ("Mbh", 25, [0.15, 0.4], {"starts": 1}),
        ("Mh", 60, [0.15, 0.25, 0.4], {}),
    ],
)
def test_so_it_is_where_many_are_on_a_boundary_unbounded_or_on_a_ridge(
    model, size, p, settings, one_chunk, alone
):
    R = np.size(p)
    moving = {"psi": 0.5 * np.eye(R) + 0.5 / R, "alpha": np.full(R, 1 / R)}
    sets = {i: fastms.simulate(size, 4, p, **moving, seed=i) for i in range(30)}
    fits = fastms.fit_each(sets, model, **settings)
    assert len(alone) < 10
    assert sum(bool(fit.flags) for fit in fits.values()) > 3
    assert_each_is_its_fit(fits, sets, model, **settings)


def test_a_data_set_that_the_model_rules_out_holds_no_other_back(one_chunk, alone):
    sets = {i: fastms.simulate(90, 5, [0.3, 0.4], np.eye(2), [0.5, 0.5], seed=i) for i in range(6)}
    fits = fastms.fit_each(sets | {"moved": two_states(90, 5)}, Model(moves="none"))
    assert "impossible" in fits.failures["moved"]
    assert len(alone) == 1
    assert_each_is_its_fit(fits, sets, Model(moves="none"))


def test_data_sets_of_many_shapes_and_one_that_fails(one_chunk):
    sets = {f"s{i}": two_states(200, 4 + i % 2, seed=i).to_array() for i in range(8)}
    sets |= {f"one{i}": fastms.simulate(9, 5, 0.7, seed=i) for i in range(6)}
    sets["lost"] = fastms.Histories(["110", "011", "100", "101"], [5, -2, 7, 3])
    fits = fastms.fit_each({"bad": ["10", "1"], **sets, "empty": ["000"]})
    assert_each_is_its_fit(fits, sets)
    assert list(fits) == list(sets)
    assert list(fits.failures) == ["bad", "empty"]
    assert "bad" not in fits
    with pytest.raises(KeyError, match="same length"):
        fits["bad"]
    failed = fits.to_frame().dropna(subset="error")
    assert list(failed.data_set) == ["bad", "empty"]
    assert failed.estimate.isna().all()
    assert "empty failed. Nobody was caught" in str(fits)
    assert list(fastms.fit_each(list(sets.values())[:2])) == ["0", "1"]


def captures(n_sites=6):
    """Every site numbers its animals from 1. Site 1 lacks a state, site 2 the last occasion, and
    site 3 has states of its own."""
    frames = []
    for site in range(n_sites):
        codes = two_states(80, seed=site).to_array()
        who, when = np.nonzero(codes[:, :5] if site == 2 else codes)
        labels = {1: "AA", 3: "CD"}.get(site, "AB")
        states = [labels[code - 1] for code in codes[who, when]]
        frames.append(
            pd.DataFrame({"site": site, "tag": who + 1, "occasion": when + 1, "state": states})
        )
    return pd.concat(frames).sample(frac=1, random_state=0)


def apart(frame):
    return {site: rows.drop(columns="site") for site, rows in frame.groupby("site")}


@pytest.mark.parametrize("own_states", [True, False])
def test_ids_states_and_occasions_belong_to_each_site(own_states, one_chunk, monkeypatch):
    frame = captures(8)
    frame = frame if own_states else frame[frame.site != 3]
    n_rows, read = [], parts.symbols_of
    monkeypatch.setattr(parts, "symbols_of", lambda x, *y: n_rows.append(len(x)) or read(x, *y))
    fits = fastms.fit_each(frame, each="site")
    assert len(n_rows) == 1 + (8 if own_states else 2)
    assert_each_is_its_fit(fits, apart(frame))
    assert (fits[1].states, fits[2].n_occasions) == (("A",), 5)
    assert fits.to_frame().site.dtype.kind == "i"


def test_every_kind_of_source_gives_the_same(tmp_path):
    frame = captures()
    expected = fastms.fit_each(apart(frame)).to_frame()
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_parquet(tmp_path / "a.parquet", index=False)
    frame.to_parquet(tmp_path / "folder", index=False, partition_cols=["site"])
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    for source in (*tmp_path.iterdir(), pl.from_pandas(frame)):
        found = fastms.fit_each(source, each="site", id=["site", "tag"]).to_frame()
        assert_same_rows(found, expected)
    for grouped in (frame.groupby("site"), pl.from_pandas(frame).group_by("site")):
        found = fastms.fit_each(grouped).to_frame()
        assert_same_rows(found, expected)
        assert list(found.site) == list(expected.data_set)
    by_function = fastms.fit_each(frame.drop(columns="site").groupby(frame.site.to_numpy()))
    assert_same_rows(by_function.to_frame(), expected)


def test_histories_of_several_lengths_and_several_columns():
    frame = pd.DataFrame(
        {"species": species, "site": site, "ch": "".join(map(str, row)), "weight": i % 7}
        for species, site, T in [("vole", 1, 5), ("vole", 2, 6), ("shrew", 1, 6)]
        for i, row in enumerate(two_states(150, T, seed=site).to_array())
    )
    fits = fastms.fit_each(frame, each=["species", "site"])
    assert list(fits) == ["shrew, 1", "vole, 1", "vole, 2"]
    assert_same(fits["vole", 1], fastms.fit(two_states(150, 5, seed=1)))
    assert list(fits.to_frame().columns[:3]) == ["species", "site", "parameter"]
    assert not fits.notes

    frame, model = frame[frame.ch.str.len() == 6], Model(p="~ weight")
    shrews = fastms.fit(frame[frame.species == "shrew"], model, conditional=True)
    for source in (frame, fastms.Histories(frame, by="species")):
        assert_same(fastms.fit_each(source, model, "species", conditional=True)["shrew"], shrews)
    assert list(fastms.fit_each(frame, each="species", where={"species": "vole"})) == ["vole"]
    assert_same(fastms.fit_each(frame.groupby("species")["ch"])["shrew"], fits["shrew", 1])


def test_a_note_on_the_whole_table_says_so_and_a_broken_site_stops_no_other():
    frame = captures().astype({"tag": str})
    frame.loc[frame.tag == "7", "tag"] = "untagged"
    frame = frame[frame.site.isin([0, 4, 5])]
    assert fastms.fit_each(frame, each="site").notes[0].startswith("In the whole table: Dropped")
    clash = frame[(frame.site == 4) & (frame.tag == "1")].assign(state="Z")
    fits = fastms.fit_each(pd.concat([frame, clash]), each="site")
    assert (list(fits), list(fits.failures)) == (["0", "5"], ["4"])
    assert "two states" in fits.failures[4]


def test_mistakes_get_a_message():
    frame = captures(2)
    for source, column, message in [
        (frame, None, "one table"),
        (frame, "pond", "`each` names 'pond'"),
        (frame.groupby("site"), "site", "no `each`"),
        ({"a": frame}, "site", "one table"),
        ({}, None, "no data sets"),
        ({1: frame, "1": frame}, None, "Two data sets"),
        (fastms.count(two_states()), "site", "Counts keep no columns"),
        ([["000"]], None, "No data set could be fitted. Nobody"),
    ]:
        with pytest.raises(InputError, match=message):
            fastms.fit_each(source, each=column)
    with pytest.raises(ModelError, match="No data set could be fitted.*'pond'"):
        fastms.fit_each(frame, Model(p="~ pond"), each="site")
    blank = frame.assign(site=frame.site.where(frame.tag != 1))
    with pytest.raises(InputError, match="has no 'site'.*`missing` \"drop\""):
        fastms.fit_each(blank, each="site")
    assert list(fastms.fit_each(blank, each="site", missing="drop")) == ["0", "1"]


def test_threads_and_executors_give_the_serial_results():
    from dask.distributed import Client

    sets = [two_states(100, seed=i) for i in range(64)]
    serial = fastms.fit_each(sets, threads=1)
    pd.testing.assert_frame_equal(fastms.fit_each(sets, threads=2).to_frame(), serial.to_frame())
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(**cluster) as client, ThreadPoolExecutor(2) as pool:
        for executor in (client.get_executor(), pool):
            fits = fastms.fit_each(sets, executor=executor)
            pd.testing.assert_frame_equal(fits.to_frame(), serial.to_frame())
            assert_same(fits[63], serial[63])
    assert_same(pickle.loads(pickle.dumps(serial))[0], serial[0])


def test_the_command(tmp_path, capsys):
    def run(*flags):
        with pytest.raises(SystemExit) as stop:
            main(["fit", str(tmp_path / "a.csv"), "--each", "site", *flags])
        return stop.value.code, capsys.readouterr().out

    captures().to_csv(tmp_path / "a.csv", index=False)
    status, out = run("--json", "--model", "Mh")
    found = json.loads(out)
    assert (status, found["kind"], list(found["failures"])) == (3, "fits", ["1"])
    alone = fastms.fit(apart(captures())[4], "Mh")
    assert found["fits"]["4"]["N"]["upper"] == pytest.approx(alone.N.upper)
    assert "an estimate for 6 of 6 data sets" in run()[1]
    assert run("--gof")[0] == 2


def test_a_frame_says_what_each_row_is_of():
    data = two_states(600, phi=0.8, entry=[0.5, 0.25, 0.25], periods=[2, 2, 2])
    sex = ["f", "m"] * len(data.codes)
    data = fastms.Histories(
        data.codes, data.freq, covariates={"sex": sex[: len(data.codes)]}, periods=[2, 2, 2]
    )
    fit = fastms.fit(data, Model(p="~ time + sex", phi="~ time + state", psi="~ period", by="sex"))
    frame = fit.to_frame()
    parts = ["quantity", "group", "state", "destination", "period", "occasion"]
    for label, expected in {
        "N[m]": "N m - - - -",
        "present[t=2]": "present - - - 2 -",
        "p[sex=f,t=3]": "p f - - 2 3",
        "phi[t=2,1]": "phi - 1 - 2 -",
        "psi[period=3,1->2]": "psi - 1 2 3 -",
        "entry[t=3]": "entry - - - 3 -",
        "alpha[2]": "alpha - 2 - - -",
    }.items():
        assert " ".join(frame.loc[label, parts].fillna("-")) == expected
    assert list(frame.reset_index().columns[:6]) == ["parameter", *NUMBERS, "method"]
    np.testing.assert_array_equal(np.array(fit.to_dict()["covariance"], float), fit.covariance)


def test_with_individual_covariates_a_frame_has_the_coefficients():
    codes = two_states().to_array()
    data = fastms.Histories(codes, covariates={"weight": np.arange(len(codes)) % 40})
    fit = fastms.fit(data, Model(p="~ weight"), conditional=True)
    rows = fit.to_frame().query("quantity == 'coefficient'")
    assert dict(rows.se) == {name: x.se for name, x in fit.coefficients.items()}


@pytest.mark.parametrize("slip", ["NORTH", "north.", "ｎｏｒｔｈ"])
def test_labels_that_are_spelled_alike_are_one(slip):
    sites = ["north"] * 4 + [slip] + ["south"] * 5
    frame = pd.DataFrame({"ch": ["110", "011", "100", "101", "010"] * 2, "site": sites})
    assert [x.n_caught for x in fastms.fit_each(frame, each="site").values()] == [5, 5]
