"""Results as LaTeX hold the printed numbers, and users' names stay text."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import jaxmc as mc
from jaxmc.latex.symbols import SYMBOLS
from jaxmc.latex.text import LETTERS, escaped, prose
from jaxmc.results.table import PrintedTable
from jaxmc.stats.estimate import fitted

NOISE = np.random.default_rng(0).standard_normal((8, 400))
DRIFT = NOISE + np.arange(400) / 40
NAMES = {
    "\\{}$&#_%": r"\textbackslash{}\{\}\$\&\#\_\%",
    "^~<>|": r"\textasciicircum{}\textasciitilde{}$<$$>$$|$",
    "[a]": "{[}a]",
    " *b": " {*}b",
    "a\n\x1b": r"a\textbackslash{}n\textbackslash{}x1b",
    "βé温": r"$\beta$\'{e}\textbackslash{}u6e29",
    "a--b": "a-{}-b",
    "-1e+05": "-1e+05",
    "energy": "energy",
    "nu": "nu",
}


@pytest.fixture(scope="module")
def scan():
    models = [mc.Ising(6, beta=beta) for beta in (0.3, 0.4)]
    return mc.sweep(models, mc.HeatBath(), chains=32, steps=8, warmup=0, seed=1)


def tabulars(latex):
    """The cells of each tabular, row by row."""
    blocks = re.findall(r"\\begin\{tabular\}(.*?)\\end\{tabular\}", latex, re.DOTALL)
    return [[row.split(" & ") for row in re.findall(r"^(.*) \\\\$", block, re.MULTILINE)] for block in blocks]


@pytest.mark.parametrize(
    ("mean", "error", "latex"),
    [
        (-1.4335, 0.00021, "$-1.43350(21)$"),
        (-1.25e-7, 3e-9, r"$-1.250(30)\times10^{-7}$"),
        (123456.0, 1200.0, r"$1.235(12)\times10^{5}$"),
        (1e-7, np.nan, r"$1(?)\times10^{-7}$"),
        (np.nan, np.nan, r"$\mathrm{NaN}(?)$"),
        (np.array([[1.0], [-2.0]]), 0.25, "{[}{[}$1.00(25)$], {[}$-2.00(25)$]]"),
    ],
)
def test_an_estimate_is_inline_mathematics(mean, error, latex):
    assert fitted(mean, error, 10).to_latex() == latex


def test_an_unreliable_estimate_keeps_its_reason():
    estimate = mc.estimate(DRIFT)
    assert estimate.to_latex().endswith(rf"{{}}^{{\dagger}}$ (${{}}^{{\dagger}}$unreliable: {prose(estimate.reason)})")
    assert prose(mc.estimate(DRIFT).reason) in mc.analyze({"x": DRIFT}).to_latex()


def test_users_names_stay_text():
    latex = mc.analyze(dict.fromkeys(NAMES, NOISE)).to_latex(width=200)
    ((header, *rows),) = tabulars(latex)
    assert header[2] == r"$\tau_\mathrm{int}$"
    assert [row[0] for row in rows] == list(NAMES.values())
    assert latex.isascii()


def test_sentences_get_symbols_only_for_whole_words_of_jaxmc():
    assert prose("beta_c = -0.4(1), gamma/nu; L^(1/nu)") == r"$\beta_\mathrm{c}$ = $-0.4(1)$, $\gamma/\nu$; $L^{1/\nu}$"
    assert prose("f(beta=0.4) my_nu $nu$ z", typed=["z"]) == r"f(beta=0.4) my\_nu \$nu\$ z"


def test_a_wide_sweep_repeats_its_parameters_and_loses_no_column(scan):
    (whole,), blocks = tabulars(scan.to_latex(width=500)), tabulars(scan.to_latex(width=50))
    assert whole[0][:3] == ["point", r"$\beta$", r"$\langle e\rangle$"]
    assert whole[1][2].startswith(f"${str(scan[0]['energy']).split()[0]}$")
    assert len(blocks) > 1
    for i, row in enumerate(whole):
        assert all(block[i][:2] == row[:2] for block in blocks)
        assert [cell for block in blocks for cell in block[i][2:]] == row[2:]
    daggers = sum(r"\dagger" in cell for row in whole for cell in row)
    assert daggers == len(re.findall(r"\)!", str(scan))) > 0
    with pytest.raises(ValueError, match="width"):
        scan.to_latex(width=0)


def test_a_long_table_is_cut_between_rows():
    blocks = tabulars(PrintedTable([], ("n",), [(str(n),) for n in range(80)], []).latex())
    assert len(blocks) == 3
    assert [row for block in blocks for row in block[1:]] == [[f"${n}$"] for n in range(80)]


@pytest.mark.parametrize(
    ("row", "notes", "count"),
    [(("x", "1.0(1)!"), [], 1), (("x", "1.0(1)!"), ["! It drifts"], 0), (("x!", "1.0(1)"), [], 0)],
)
def test_a_marked_value_is_explained_once_in_every_form(row, notes, count):
    table = PrintedTable([], ("name", "value"), [row], notes)
    assert [form.count("marks an estimate") for form in (table.text(), table.html(), table.latex())] == [count] * 3


def test_a_report_keeps_a_users_name_that_is_also_a_symbol():
    result = mc.relaxation(mc.Ehrenfest(4), chains=4, steps=2, seed=1, observables={"nu": lambda state: 1.0})
    assert "nu" in tabulars(result.to_latex(width=200))[0][0]


def test_the_views_of_a_series_tabulate_their_numbers():
    def printed(mean, error):
        return fitted(mean, error, 1).to_latex()

    bins, acf, spectrum = mc.binning(NOISE), mc.autocorrelation(NOISE), mc.spectrum(NOISE)
    assert tabulars(bins.to_latex())[0][1] == ["$1$", "$3{,}200$", printed(bins.error[0], bins.error[0] / 6398**0.5)]
    assert tabulars(acf.to_latex())[0][2][:2] == ["$1$", printed(acf.rho[1], acf.rho_error[1])]
    assert tabulars(spectrum.to_latex())[0][-1] == [
        "$3.142$",
        printed(spectrum.density[-1], spectrum.density_error[-1]),
    ]
    histogram = mc.histogram(NOISE, bins=12)
    rows = tabulars(histogram.to_latex())[0][1:]
    assert rows[6][3] == histogram.density[6].to_latex()
    assert [r"\dagger" not in row[2] for row in rows] == histogram.probability.reliable.tolist()
    assert prose(histogram.probability.reason[0]) in histogram.to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_it_compiles_without_any_package_and_fits_the_page(scan, tmp_path):
    results = scan, scan[0], scan[0]["energy"], mc.analyze(dict.fromkeys(NAMES, DRIFT)), mc.compare(NOISE)
    parts = [*(each.to_latex() for each in results), *map(escaped, LETTERS), *(f"${s}$" for s in SYMBOLS.values())]
    body = "\n\n".join(rf"\noindent {part}" for part in parts)
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
