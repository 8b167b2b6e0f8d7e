"""One small catalogue, saved in every format and form, reads as the clean one does."""

import gzip
import hashlib
import io
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from tables import read_catalogue

from frbsim.instrument.survey import PRESET_FOLDER, load_survey
from frbsim.support.errors import InputError
from frbsim.tables import raw

SURVEY = load_survey("arecibo-2016")
CLEAN = pd.DataFrame(
    {
        "id": ["B1", "B2", "Bé3", "B4"],
        "nu_low_mhz": [1184.0, 1349.5, 1150.0, 1425.0],
        "nu_high_mhz": [1730.0, 1730.0, 1530.0, 1650.0],
        "width_ms": [0.68, 4.7, 8.7, 2.2],
        "fluence_jy_ms": [0.08, 0.38, 1.295, np.nan],
    }
)
CSV = CLEAN.to_csv(index=False)
HEADER, *ROWS = CSV.splitlines()
BODY = "\n".join(ROWS) + "\n"
SPACED = CLEAN.to_csv(index=False, sep=" ", na_rep="--")
CDS_COLUMNS = """\
--------------------------------------------------------------------------------
   Bytes Format Units   Label    Explanations
--------------------------------------------------------------------------------
   1-  3 A3     ---     ID       Burst identifier
       5 A1     ---   l_Flow     Limit flag on Flow
   6- 11 F6.4   GHz     Flow     Lower edge
  13- 16 I4     MHz     Fhigh    Upper edge
  18- 21 I4     us      Width    Burst width
  23- 26 I4     mJy.ms  Fluence  ? Fluence
--------------------------------------------------------------------------------
"""
CDS_ROWS = """\
B1   1.1840 1730  680   80
B2   1.3495 1730 4700  380
Bé3 <1.1500 1530 8700 1295
B4   1.4250 1650 2200
"""
LATEX_ROWS = r"""
B1 & 1184 & $>1730$ & $0.68^{+0.1}_{-0.2}$ & $8\times10^{-2}$ \\ % bright
B2 & 1349.5\tablenotemark{a} & $\geq 1730$ & 4.7$^{\rm b}$ & $0.38 \pm 0.04$ \\[2pt]
Bé3 & $<$1150 & 1530 &
   8.7 (0.8) & 1.295 \\
B4 & 1425 & 1650 & \phn2.2 & \nodata
"""
TEXTS = {
    "plain": CSV,
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", " | "),
    "padded": CSV.replace(",", " , "),
    "quoted": CLEAN.to_csv(index=False, quoting=1),
    "index column": CLEAN.to_csv(),
    "spaces": SPACED,
    "spaces, commented header": "# Bursts of 2016\n# " + SPACED,
    "spaces, title with numbers": "Table 1 of 2 for FRB 121102\n" + SPACED,
    "spaces, decimal commas": SPACED.replace(".", ","),
    "spaces, units and errors": "ID fmin (MHz) fmax (MHz) width (ms) fluence (Jy ms)\n"
    "B1 1184 > 1730 0.68 ± 0.1 0.08\nB2 1349.5 1730 4.7 0.38 +/- 0.04\n"
    "Bé3 <1150 1530 8.7 (0.8) 1.295\nB4 1425 1650 2.2 null\n",
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "excel hint": "sep=;\n" + CSV.replace(",", ";"),
    "title": f"Bursts, 2016,,,\n\n{CSV}\n,,,,\nNotes: see the paper.\n",
    "comments": f'# one, "two\n{HEADER}\n# first day\n\n{BODY}',
    "joined files": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "printed cells": "Burst,ν_low,ν_high,Width,Fluence\nB1,1184,>1730,0.68 ms,8e−2\n"
    "B2,1 349.5,≥1730,4.7,0.38 ± 0.04\nBé3,<1150,1530,8.7 (0.8),1.295\nB4,1425,1650,2.2,NaN \n",
    "sentinel": CLEAN.to_csv(index=False, na_rep="-9999"),
    "units in header": "ID,f_low [GHz],FREQ_HIGH_GHZ,W (µs),fluence_mjy_ms\nB1,1.184,1.73,680,80\n"
    "B2,1.3495,1.73,4700,380\nBé3,1.15,1.53,8700,1295\nB4,1.425,1.65,2200,\n",
    "centre and bandwidth": "id,centre_freq,bandwidth,width/s,fluence\nB1,1457,546,0.00068,0.08\n"
    "B2,1539.75,380.5,0.0047,0.38\nBé3,1340,380,0.0087,1.295\nB4,1537.5,225,0.0022,\n",
    "vizier": "#RESOURCE=x\n\nrecno\tID\tB_Freq\tb_Freq\tWidth\te_Width\tFluence\n"
    " \t \tMHz\tMHz\ts\ts\tJy.ms\n-----\t--\t--\t--\t--\t--\t--\n"
    "1\tB1 \t1730\t1184\t0.00068\t0.0001\t0.08\n2\tB2 \t1730\t1349.5\t0.0047\t0.0001\t0.38\n"
    "3\tBé3\t1530\t1150\t0.0087\t0.0001\t1.295\n4\tB4 \t1650\t1425\t0.0022\t0.0001\t   \n\n",
    "aas": f"Title: Bursts\nAuthors: None\nTable: Bursts\n{'=' * 80}\n"
    f"Byte-by-byte Description of file: t1.txt\n{CDS_COLUMNS}{CDS_ROWS}",
    "tabular": r"\begin{tabular}{l|cccc}\hline ID & \multicolumn{2}{c}{Edges} & & \\"
    r"ID & $\nu_\mathrm{low}$ & $\nu_{\rm high}$ & Width & Fluence \\"
    r" & (MHz) & (MHz) & (ms) & (Jy\,ms) \\ (1) & (2) & (3) & (4) & (5) \\ \hline"
    + LATEX_ROWS
    + r"\\ \hline\end{tabular}",
    "latex rows": r"id & nu\_low & nu\_high & width & fluence \\" + LATEX_ROWS,
}


def assert_clean(source, survey=SURVEY, ids=CLEAN["id"]):
    reading = read_catalogue(source, survey)
    expected = CLEAN.assign(id=ids)
    pd.testing.assert_frame_equal(reading.table[CLEAN.columns], expected, check_exact=True)
    assert reading.table["reason"].tolist() == ["", "", "", "no fluence"]
    assert [text for text in reading.warnings if "1 of 4 rows discarded" not in text] == []
    return reading


def astropy_table():
    return Table(
        {
            "ID": ["B1", "B2", "B3", "B4"],
            "f_low": [1.184, 1.3495, 1.15, 1.425] * u.GHz,
            "f_high": np.array([1730, 1730, 1530, 1650], dtype=np.int16),
            "width": np.array([0.00068, 0.0047, 0.0087, 0.0022], dtype=np.float32) * u.s,
            "fluence": MaskedColumn([80, 380, 1295, 0], mask=[0, 0, 0, 1], unit="mJy ms"),
        }
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "bursts.dat"


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(path, form):
    path.write_bytes(TEXTS[form].encode())
    assert_clean(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_encodings(path, encoding):
    path.write_bytes(CSV.encode(encoding))
    assert_clean(str(path))


@pytest.mark.parametrize("style", ["ascii.ecsv", "ascii.ipac", "fits", "votable"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_astropy_formats(path, style, pack):
    astropy_table().write(path, format=style)
    path.write_bytes(pack(path.read_bytes()))
    reading = assert_clean(path, ids=astropy_table()["ID"].tolist())
    assert reading.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize("kind", [Table, QTable])
def test_astropy_tables_in_memory(kind):
    table = kind(astropy_table())
    table["mjd"] = Time([57000.5, 57001, 57002, 57003], format="mjd")
    table["spectrum"] = np.ones((4, 3))
    assert assert_clean(table, ids=table["ID"].tolist()).table["mjd"][0] == 57000.5


@pytest.mark.parametrize(
    "frame", [CLEAN, CLEAN.convert_dtypes(), CLEAN.set_index("id"), CLEAN.astype(object)]
)
def test_dataframes(frame):
    assert assert_clean(frame).sha256 == assert_clean(CLEAN).sha256
    assert read_catalogue(CLEAN.assign(width_ms=1.0), SURVEY).sha256 != assert_clean(frame).sha256


@pytest.mark.parametrize(("name", "pack"), [("t1.dat", bytes), ("t1.dat.gz", gzip.compress)])
def test_cds_table_with_its_readme(tmp_path, name, pack):
    readme = tmp_path / "ReadMe"
    readme.write_text(
        f"Bursts\n{'=' * 80}\nByte-by-byte Description of file: t1.dat\n{CDS_COLUMNS}"
    )
    (tmp_path / name).write_bytes(pack(CDS_ROWS.encode()))
    assert_clean(tmp_path / name)
    with pytest.raises(InputError, match="Give the data file"):
        read_catalogue(readme, SURVEY)


def test_workbook_uses_the_sheet_with_bursts_and_warns_of_a_second(tmp_path):
    path = tmp_path / "bursts.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Bursts of 2016"]}).to_excel(book, sheet_name="Read me")
        CLEAN.to_excel(book, sheet_name="Day 1", startrow=2, startcol=1, index=False)
        book.sheets["Day 1"]["A1"] = "Table 1"
    assert_clean(path)
    with pd.ExcelWriter(path, mode="a") as book:
        CLEAN.to_excel(book, sheet_name="Day 2")
    assert "sheet 'Day 1'" in read_catalogue(path, SURVEY).text("several-tables")


def test_a_table_without_a_header_is_mapped_by_position(path):
    path.write_text(BODY, encoding="utf-8")
    with pytest.raises(InputError, match="col1, col2"):
        read_catalogue(path, SURVEY)
    roles = ["id", "nu_low", "nu_high", "width", "fluence"]
    columns = {role: f"col{position}" for position, role in enumerate(roles, 1)}
    assert_clean(path, SURVEY.changed({"catalogue.columns": columns}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_survey_saved_on_windows(tmp_path, encoding):
    text = (PRESET_FOLDER / "nancay-2022.toml").read_text(encoding="utf-8")
    path = tmp_path / "nancay-2022.toml"
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_survey(path) == load_survey("nancay-2022")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "holds no rows"),
        (HEADER.encode(), "a header but no rows"),
        (gzip.compress(CSV.encode())[:-12], "damaged or cut short"),
        (b"PK\x03\x04 and no more", "damaged or cut short"),
        (b"SIMPLE  = nothing", "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
        (np.random.default_rng(0).bytes(4000), "binary file"),
        (b"<!DOCTYPE html><p>Not found", "web page"),
        (b'<VOTABLE><STREAM href="other.fits"/></VOTABLE>', "does not fetch"),
        (CSV.replace("B2", '"B2').encode(), "line 3: a quoted cell"),
        (SPACED.replace(" 4.7", "").encode(), r"row 2 \(line 3\), id B2: it has 4 cells for 5"),
        (CSV.replace("4.7", "4,7").encode(), "6 cells for 5"),
        (SPACED.replace("\n", "\n# MHz MHz s Jy.ms\n", 1).encode(), "4 units for 5 columns"),
        (2 * TEXTS["tabular"].encode(), "2 LaTeX tables"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_are_refused_with_the_cause(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"^bursts.dat.*{cause}"):
        read_catalogue(path, SURVEY)


def test_missing_file_and_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=f"{path.name}: .*Give the path of a table"):
            read_catalogue(path, SURVEY)


def test_size_limits_apply_to_what_is_unpacked(path, monkeypatch):
    monkeypatch.setattr(raw, "MAX_BYTES", 10_000)
    big = (CSV + BODY * 200).encode()
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", big)
    for content in (big, gzip.compress(big), archive.getvalue()):
        path.write_bytes(content)
        with pytest.raises(InputError, match="GB, unpacked"):
            read_catalogue(path, SURVEY)


def test_row_limit(path):
    path.write_text(HEADER + "\n1" * 5_002_000)
    with pytest.raises(InputError, match="5,000,000 rows"):
        read_catalogue(path, SURVEY)


def test_a_plain_csv_does_not_import_astropy(path):
    path.write_text(TEXTS["units in header"], encoding="utf-8")
    script = (
        "import sys; from frbsim import load_survey;"
        "from reconstruct.catalogues import read_catalogue;"
        "read_catalogue(sys.argv[1], load_survey('arecibo-2016'));"
        "assert 'astropy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
