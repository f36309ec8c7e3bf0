"""Files with more in them than the tidy columns. Each case has | for a line end."""
# ruff: noqa: E501

import zipfile
from datetime import date, datetime, timedelta

import openpyxl
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesinsp.core.errors import InputError
from bayesinsp.data import Cracks, Detections, Findings, Lifetimes, tidy_csv
from bayesinsp.data.reading.units import Ledger, recording, unit_in

MIXED = "120,120,1|150,150,1|300,,1"
ONE = "1,0,5|1,10,6"
TWO = "S1,0,5|S1,10,6|S1,20,8|S2,0,5|S2,12,7"
PAIRED = "1,0,1,1|2,1,2,1|3,1,3,1|1,0,1,2|2,0,2,2|3,1,3,2"
WINGS = "T1 Port,30,clear,|T1 Stbd,30,clear,"


def rows(data):
    return "|".join(tidy_csv(data).splitlines()[1:])


@pytest.fixture
def read(saved):
    return lambda kind, text, **options: kind.read(saved(text.replace("|", "\n")), **options)


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        (Lifetimes, "\tMiles\tMode\t\tEvent|\t120\tM1\t\tF|\t150\tM1\tF|\t300\tno\tS", MIXED),
        (Lifetimes, "left,right,qty|0,4,2|7,7,1|9,-1,40", "0,4,2|7,7,1|9,,40"),
        (Lifetimes, "time,event,qty|120,1,1|150,1,1|300,0,1", MIXED),
        (Lifetimes, "x,c,n|120,0,2|260,1,4|90,-1,1", "120,120,2|260,,4|0,90,1"),
        (Lifetimes, "xl,xr,c,tl|5,8,2,-inf|9,9,1,2|7,7,0,0", "5,8,1,0|9,,1,2|7,7,1,0"),
        (Lifetimes, "TSN,status|119:30,F|1200:15,S", "119.5,119.5,1|1200.25,,1"),
        (Lifetimes, "Hours (hh:mm)|9:30|12:15+", "9.5,9.5,1|12.25,,1"),
        (Lifetimes, "Site,In,Out|4,2020-01-01,2020-01-31|7,2020-02-01,2020-03-01", "30,30,1|29,29,1"),
        (Lifetimes, "Off,On|31/01/2020,01/01/2020|01/03/2020,01/02/2020", "30,30,1|29,29,1"),
        (Lifetimes, "id;from;to;status|a;1-Jan-2020;3-Jan-2020;S", "2,,1"),
        (Lifetimes, "Start date,End date,Cycles|2020-01-01,2020-01-31,7", "7,7,1"),
        (Lifetimes, "On,Failed,Seen|2020-01-01,2020-01-03,|2020-01-01,,2020-01-05", "2,2,1|4,,1"),
        (Lifetimes, "Load,N|20.01,120|19.98,150", "120,120,1|150,150,1"),
        (Cracks, "Cycles,a1,a2,a mean|0,5.1,4.9,5|10,6.2,5.8,6", ONE),
        (Cracks, "Test,N,a,Test,N,a|A,0,5,B,0,6|C,0,7,,,", "A,0,5|C,0,7|B,0,6"),
        (Cracks, "N,S1,S2,K|0,5,5,13", "S1,0,5|S2,0,5"),
        (Detections, "size,Missed 1,Missed 2|1,1,0|2,0,", "1,0,1,Missed 1|2,1,2,Missed 1|1,1,1,Missed 2"),
        (Detections, "Flaw,size,hits,trials|F1,1,0,1|F2,2,1,2", "1,0,1|2,1,2|2,0,2"),
        (Findings, "unit,time,Condition,Status|A,9,crack,OK", "A,9,crack,"),
        (Findings, "unit,time,result,Order|A,9,crack,W1|A,9,repaired,W2", "A,9,crack,|A,9,repaired,"),
        (Lifetimes, "N|1369|2281|10000|10000", "1369,1369,1|2281,2281,1" + "|10000,,1" * 2),
        (Cracks, "Cycles,a front (mm),a back (mm),a avg (mm)|0,5.1,4.9,5|10,6.2,5.8,6", ONE),
        (Cracks, "Cycles,Left,Right|0,5.1,4.9|10,6.2,5.8", ONE),
        (Cracks, "Cycles,Crack length tip 1,Crack length tip 2|0,5.1,4.9|10,6.2,5.8", ONE),
        (Cracks, "Specimen,N,a_L,a_R|1,0,5.1,4.9|1,10,6.2,5.8", ONE),
        (Cracks, "N,S1 front,S1 back,S2 front,S2 back|0,4,6,7,9", "S1,0,5|S2,0,8"),
        (Cracks, "specimen,N,a|S1 front,0,4|S1 back,0,6", "S1,0,4|S1,0,6"),
        (Cracks, "block,a,k|0,5,13|10,6,14", ONE),
        (Cracks, "N,a,c,beta|0,5,13,1.1|10,6,14,1.2", ONE),
        (Cracks, "Cycles,a (mm),2a (mm)|0,5,10|10,6,12", ONE),
        (Cracks, "Cycles,Alpha,Bravo|0,5,5|10,6,7", "Alpha,0,5|Alpha,10,6|Bravo,0,5|Bravo,10,7"),
        (Cracks, "S1,,S2,|Cycles,a (mm),Cycles,a (mm)|0,5,0,5|10,6,12,7|20,8,,", TWO),
        (Cracks, "N1,a1,,N2,a2|0,5,,0,5|10,6,,12,7|20,8,,,", TWO.replace("S", "")),
        (Cracks, "N,A 60 MPa,B 90 MPa|0,5,5", "A 60 MPa,0,5,60|B 90 MPa,0,5,90"),
        (Detections, "Flaw,Length (mm),Hit|1,0.4,0|2,0.9,1|3,2,1", "0.4,0|0.9,1|2,1"),
        (Detections, "Flaw,Inspector,a,Hit|7,1,1,0|8,1,2,1|9,1,3,1|7,2,1,0|8,2,2,0|9,2,3,1", PAIRED),
        (Detections, "Operator,size,hit|1,1,0|1,2,1|1,3,1|2,1,0|2,2,0|2,3,1", PAIRED),
        (Detections, "A,length,seen,B,length,seen|1,1,0,1,1,0|2,2,1,2,2,0|3,3,1,3,3,1", PAIRED),
        (Detections, "size,I 1,I 2|1,0,0|2,1,0|3,1,1", "|".join(r[:-1] + "I " + r[-1] for r in PAIRED.split("|"))),
        (Detections, "size,hit|0,1|0,0|2,1", "0,1|0,0|2,1"),
        (Findings, "Aircraft,Wing,Hours,Result|T1,Port,30,clear|T1,Stbd,30,clear", WINGS),
        (Findings, "Aircraft,Which,Hours,Result|T1,Port,30,clear|T1,Stbd,30,clear", WINGS),
        (Findings, "unit,Frame,time,result|A,4,9,clear|A,7,9,crack", "A 4,9,clear,|A 7,9,crack,"),
        (Findings, "unit,Inspector,time,result|A,Li,9,clear|A,Jo,9,clear", "A,9,clear,"),
        (Findings, "Tail,TSN,Finding|A,42:30,NIL|B,51:45,Crack found - repaired", "A,42.5,clear,|B,51.75,repaired,"),
        (Findings, "unit,time,result,Action|A,9,crack,Replaced|B,9,crack,None", "A,9,repaired,|B,9,crack,"),
        (Findings, "unit,time,result,Repaired?|A,9,crack,yes|B,9,crack,no", "A,9,repaired,|B,9,crack,"),
        (Findings, "unit,Fitted,Seen,result|A,2020-01-01,2020-01-31,No defects noted", "A,30,clear,"),
    ],
)  # fmt: skip
def test_file_reads_as_its_author_meant_and_its_tidy_form_reads_back(read, kind, text, expected):
    data = read(kind, text)
    assert rows(data) == expected
    assert read(kind, tidy_csv(data)).sha256 == data.sha256


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (Lifetimes, "Cycles,Mode|16,Fixture|142,Crack", '"Mode" holds "Fixture", "Crack"'),
        (Lifetimes, "Cycles,Remarks|16,broke in the grip|142,", '"Remarks" holds'),
        (Lifetimes, "Site,Status|3,F|1,S|2,F|3,F", "no column is headed as the life"),
        (Lifetimes, "Rig no.,Date,Status|17,2020-01-01,F", "no column is headed as the life"),
        (Lifetimes, "In,Out|2020-01-01,2020-01-31|2020-02-01,", "row 3.*as_of"),
        (Lifetimes, "In,Out|01/02/2020,03/04/2020", "row 2.*day or the month first"),
        (Lifetimes, "In,Out|2020-01-01,2020-02-30", "row 2.*not a date"),
        (Lifetimes, "In,Out,Got|2020-01-01,2020-01-31,70", "life=Got.*start=In"),
        (Lifetimes, "x,c,tr|5,0,9", "on the right"),
        (Cracks, "Cycles,a1,a2|0,5.1,4.9|10,6.12,5.9", "specimens, or measures of one"),
        (Cracks, "Cycles,gauge,opening|0,5,13|10,6,14", "specimens, or measures of one"),
        (Cracks, "N,a (mm),N,a (in)|0,5,0,0.2", "one unit"),
        (Cracks, "specimen,Hole,N,a|A,1,0,5|A,2,0,4|A,1,9,7|A,2,9,5", "detail=Hole"),
        (Detections, "Lab,size,hit" + "".join(f"|{b},{a},1" for b in "XY" for a in "12345"), "inspector=Lab"),
        (Findings, "unit,Station,time,result|A,LHR,5,clear|A,JFK,9,clear", "detail=Station"),
        (Findings, "unit,Spant,time,result|A,K4,9,clear|A,K7,9,clear", "detail=Spant"),
        (Findings, "unit,STA,time,result|A,320,9,clear|A,540,9,clear", "detail=STA"),
        (Findings, "unit,time,result|A,9,OK|B,9,Failed", "inspection was failed"),
        (Findings, "unit,Time,result|A,14:30,clear", "row 2.*clock time"),
        (Findings, "unit,time,result|A,9,Crack suspected", "row 2.*unknown"),
    ],
)  # fmt: skip
def test_a_column_that_could_change_the_answer_is_asked_about(read, kind, text, message):
    with pytest.raises(InputError, match=message):
        read(kind, text)


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        (Cracks, "Cycles,2a (mm)|0,10|10,12", "total length"),
        (Lifetimes, "life,Mode,Event|5,seal,F|7,rod,F|9,,S", "all count as failures"),
        (Lifetimes, "life,Lot" + "".join(f"|{n}1,A|{n}01,B" for n in range(1, 9)), "differ with"),
        (Findings, "unit,time,result,Notes|A,9,crack,repair due", "repairs that were not counted"),
    ],
)
def test_a_reading_that_could_move_the_result_is_a_caution(read, kind, text, words):
    with recording(ledger := Ledger()):
        read(kind, text)
    assert len(ledger.cautions) == 1
    assert words in ledger.cautions[0]


def test_one_mode_can_be_chosen_but_an_empty_or_mistyped_one_is_no_survivor(read):
    options = {"columns": {"status": "Mode"}, "failed_value": "Crack"}
    text = "life,Mode|120,Crack|150,Crack|300,Grip|400,"
    assert rows(read(Lifetimes, text + "Rig", **options)) == MIXED + "|400,,1"
    for ending, message in (("", "row 5.*empty"), ("Crak", "Crak")):
        with pytest.raises(InputError, match=message):
            read(Lifetimes, text + ending, **options)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    start=st.dates(date(1990, 1, 1), date(2020, 1, 1)),
    days=st.integers(1, 3000),
    form=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%b %d, %Y"]),
)
def test_a_life_is_the_days_between_its_dates(start, days, form):
    import pandas as pd

    days_in = [start, date(2020, 12, 25)]
    table = {"Fitted": [day.strftime(form) for day in days_in]}
    table["Removed"] = [(start + timedelta(days)).strftime(form), None]
    data = Lifetimes.from_frame(pd.DataFrame(table), as_of=date(2030, 1, 1))
    assert rows(data) == f"{days},{days},1|{(date(2030, 1, 1) - days_in[1]).days},,1"


def write_xlsx(path, table):
    book = openpyxl.Workbook()
    for row in table:
        book.active.append(row)
    book.active.merge_cells("B3:B4")
    book.save(path)


def write_xls(path, table):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Tests", cell_overwrite_ok=True)
    for number, row in enumerate(table):
        for at, cell in enumerate(row):
            sheet.write(number, at, cell)
    sheet.write_merge(2, 3, 1, 1, table[2][1])
    book.save(path)


def write_ods(path, table):
    def cell(value):
        if isinstance(value, str):
            span = ' t:number-rows-spanned="2"' * (value == table[2][1])
            return f"<t:table-cell{span}><t:p>{value}</t:p></t:table-cell>"
        return f'<t:table-cell t:value="{value}"/>' if value else "<t:covered-table-cell/>"

    rest = '<t:table-cell t:number-columns-repeated="16000"/></t:table-row>'
    body = "".join(f"<t:table-row>{''.join(map(cell, row))}{rest}" for row in table)
    body += f'<t:table-row t:number-rows-repeated="1048000">{rest}'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", f'<t:table xmlns:t="t" t:name="A">{body}</t:table>')


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_a_merged_cell_marks_every_row_that_it_covers(tmp_path, write):
    write(tmp_path / "book", [["life", "notes"], [1.25, None], [230, "run-out"], [310, None]])
    assert rows(Lifetimes.read(tmp_path / "book")) == "1.25,1.25,1|230,,1|310,,1"


def test_a_workbook_s_dates_and_durations_are_read(tmp_path):
    def lives(*table):
        book = openpyxl.Workbook()
        for row in table:
            book.active.append(row)
        book.save(tmp_path / "book.xlsx")
        return list(Lifetimes.read(tmp_path / "book.xlsx").lower)

    assert lives(["On", "Off"], [date(2020, 1, 1), datetime(2020, 1, 3, 12)]) == [2.5]
    assert lives(["Tail", "TSN"], ["A", timedelta(hours=4200, minutes=30)]) == [4200.5]


@pytest.mark.parametrize(
    ("text", "quantity", "unit"),
    [
        ("length.inch", "size", "inches"),
        ("Crack length in mm", "size", "mm"),
        ("a [µm]", "size", "µm"),
        ("in", "size", "inches"),
        ("da/dN (m/cycle)", "size", "metres"),
        ("Delta K (MPa mm^0.5)", "size", "mm"),
        ("Size in test", "size", None),
        ("thousands of cycles", "time", "1,000 cycles"),
        ("Cycles x10^3", "time", "1,000 cycles"),
        ("Megacycles", "time", "1,000,000 cycles"),
        ("10,000 flight hours", "time", "10,000 hours"),
        ("Flights", "time", "cycles"),
        ("H1", "time", None),
        ("Stress S [Mpa]", "stress", "MPa"),
    ],
)
def test_a_heading_gives_its_unit(text, quantity, unit):
    assert unit_in(text, quantity) == unit
