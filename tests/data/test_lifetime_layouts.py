"""Each case is a file, with / for a line end, and the tidy rows that it must give."""

import openpyxl
import pytest

from bayesinsp.core.errors import InputError
from bayesinsp.data import Lifetimes, tidy_csv

MIXED = "120,120,1/150,150,1/300,,1"
PLAIN = "120,120,1/150,150,1/300,300,1"
LARGE = "51200,51200,1/48300,48300,1"


@pytest.fixture
def read(saved):
    def rows(text, **options):
        data = Lifetimes.read(saved(text.replace("/", "\n").replace("\\", "/")), **options)
        return "/".join(tidy_csv(data).split()[1:])

    return rows


@pytest.mark.parametrize(
    "text",
    [
        "life,status/120,failed/150,Failed/300,suspended",
        "STATUS;Cycles to failure/F;120/f;150/S;300",
        "Hours\tResult/120\tFailure/150\tFailure/300\tRun-Out",
        "time,state/120,F/150,F/300,right censored",
        "120,F/150,F/300,S",
        "120 F/150 F/300 S",
        "A1,120,F/A2,150,F/A3,300,S",
        "120/150/300+",
        "life/120/150/> 300",
        "life,failed/120,1/150,1/300,0",
        "life,censored/120,0/150,0/300,1",
        "life,Censored?/120,F/150,F/300,T",
        "life,Run out/120,/150,/300,x",
        "life,is_failed/120,TRUE/150,TRUE/300,FALSE",
        'life,"Status (0 = failed, 1 = suspended)"/120,0/150,0/300,1',
        "life,remarks/120,/150,/300,run-out",
        "life,what happened/120,broken/150,broken/300,survived",
        "failures,survivors/120,/150,300",
        "Failure time (h),Suspension time (h)/120,/150,/,300",
        "hours,failures,survivors/120,1,0/150,1,0/300,0,1",
        "Specimen,Temperature (C),N,Status/7,200,120,F/8,200,150,F/9,200,300,S",
        "No.,Life,Status/1,120,F/2,150,F/3,300,S",
        "#,Life,Status/1,120,F/2,150,F/3,300,S",
        "Specimen,Life,Status/#1,120,F/#2,150,F/#3,300,S",
        "# life status/120 F/150 F/300 S",
        "Life (hours) Status/120 F/150 F/300 S",
        "Test life   Test result/120   F/150   F/300   run out",
        "| life | status |/|---|---|/| 120 | F |/| 150 | F |/| 300 | S |",
        "Setup 4, 2021/Specimens,3//life,status/h,-/120,F/# checked/150,F//300,S/Total,570",
        "id,life,status/a,120,F/b,150,F/c,300,S/Mean,190,//Tested in the north hall",
        "life,status/-,/120,F/150,F/300,S",
        "life,status/120,F/life,status/150,F/300,S",
        "lower upper/120 120/150 150/300 NA",
        "lower,upper/120,120/150,150/300,inf",
        "lower,upper,failure mode/120,120,hole/150,150,edge/300,,",
        "life,notes/120,weld/150,/300+,test stopped",
        "life,censoring/120,none/150,none/300,right",
        "Run-out,300/Cycles,Status/120,F/150,F/300,In service",
        "Cycles,Freq (Hz),Batch number,Status/120,10,7,F/150,10,8,F/300,10,8,S",
        "Entry,Load cycles,Kt,Status/1,120,2.5,F/2,150,2.5,F/3,300,2.5,S",
        "Lower (kN),Upper (kN),Cycles/1,9,120/1,9,150/1,9,300+",
    ],
)
def test_every_layout_keeps_the_survivor_a_survivor(read, text):
    assert read(text) == MIXED


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("120/150/300", PLAIN),
        ("Fatigue life of 3 specimens/Y/-----/120/150/300", PLAIN),
        ("life/hours/120/150/300/Total 570", PLAIN),
        ("Specimen Life/1 120/2 150/3 300", PLAIN),
        ("life,batch/120,1/150,2/300,1", PLAIN),
        ("id,life/a,120/Total hip,150/c,300", PLAIN),
        ("life/x1000/120/150/300", PLAIN),
        ("id,life/Std 1,120/Std 2,150/Std 3,300/Log mean,175/Average (h),190/N,3", PLAIN),
        ("lot,id,life/A,1,120/A,2,150/A Total,,270/B,3,300/Total (h),,570", PLAIN),
        ("# no run-outs/id,Target cycles,Achieved/a,900,120/b,900,150/c,900,300", PLAIN),
        ("life,status,# of units/10,F,1/20,F,2/30,S,3", "10,10,1/20,20,2/30,,3"),
        ("Last Inspected,State F or S,State End Time/5,F,8/9,S,9", "5,8,1/9,,1"),
        ("runouts/300/400", "300,,1/400,,1"),
        ("life/<25/40", "0,25,1/40,40,1"),
        ("Hours\tEvent\t\tCount/4\tRight\t39/10\tLeft\t4", "4,,39/0,10,4"),
        ("Lower Upper Event/5 5 Left/5 8 Interval/9 9 Right", "0,5,1/5,8,1/9,,1"),
        ("Start,End,Freq/*,5,2/5,8,1/9,*,4", "0,5,2/5,8,1/9,,4"),
        ("Number in State,State F or S,State End Time/2,F,10/5,S,20", "10,10,2/20,,5"),
        ("time,n/10,2/20,5", "10,10,2/20,20,5"),
        ("age at entry,age,status/,10,F/5,20,S", "10,10,1,0/20,,1,5"),
        ('life,status/"51,200",F/"48,300",F', LARGE),
        ("Fatigue life/51 200/48 300", LARGE),
        ("life;status/51'200;F/48\u00a0300;F", LARGE),
        ("life;status/51.200,0;F/48.300;F", LARGE),
        ("life/51,200/1,048,300", "51200,51200,1/1048300,1048300,1"),
        ("life/5,25/6,125", "5.25,5.25,1/6.125,6.125,1"),
        ("Life, hours/5,25/6,5", "5.25,5.25,1/6.5,6.5,1"),
        ("life status/5,25 F/6,5 S", "5.25,5.25,1/6.5,,1"),
        ("life/1.2D+02/１５０/3e2", PLAIN),
    ],
)
def test_layout_reads_as_its_author_meant(read, text, rows):
    assert read(text) == rows


@pytest.mark.parametrize(
    ("text", "option", "setting", "rows"),
    [
        ("life,status/120,1/150,1/300,0", "failed_value", 1, MIXED),
        ("life,censor/120,0/150,0/300,1", "failed_value", "0", MIXED),
        ("life,status/120,2/150,2/300,1", "failed_value", 2, MIXED),
        ("life,code/120,1/150,1/300,0", "failed_value", 1, MIXED),
        ("life,not failed/120,0/150,0/300,1", "failed_value", 0, MIXED),
        ("life,status/120,kaputt/150,kaputt/300,heil", "failed_value", "Kaputt", MIXED),
        ("life,status/120,/150,/300,S", "failed_value", "", MIXED),
        ("life,coated/120,1/150,1/300,0", "columns", {"status": "none"}, PLAIN),
        ("life,side/120,left/150,right/300,left", "columns", {"status": "none"}, PLAIN),
        ("life,Zustand/120,ab/150,ab/300,heil", "columns", {"status": "none"}, PLAIN),
        ("# the last is a run-out/120/150/300", "columns", {"status": "none"}, PLAIN),
        ("life,failure site/120,hole/150,-/300,edge", "columns", {"status": "none"}, PLAIN),
        ("life,Bruch/120,ja/150,nein/300,ja", "columns", {"status": "none"}, PLAIN),
        ("life,status/120,/150,/300,", "columns", {"status": "none"}, PLAIN),
        ("life,Freq/120,10/150,10/300,10", "columns", {"count": "none"}, PLAIN),
        ("life,items/10,4/20,9", "columns", {"count": "items"}, "10,10,4/20,20,9"),
        ("hours,failures/10,4/20,9", "columns", {"failures": "failures"}, "10,10,4/20,20,9"),
        ("start,end,cycles/0,120,120/120,270,150/270,570,300", "columns", {"life": 3}, PLAIN),
        ("life,first seen/10,4/20,9", "columns", {"entry": 2}, "10,10,1,4/20,20,1,9"),
        ("cycles/51.234/48.311", "decimal", ",", "51234,51234,1/48311,48311,1"),
        ("life/51.200/48.300", "decimal", ",", LARGE),
        ("hours,cycles/120,7/150,8/300,9", "columns", {"life": "Hours"}, PLAIN),
        ("7,120,a/8,150,b/4,300,d", "columns", {"life": 2}, PLAIN),
        ("life,number/10,4/20,9", "columns", {"count": "number"}, "10,10,4/20,20,9"),
        ("life/51,200/48,300", "decimal", ".", LARGE),
        ("51,200/48,300", "decimal", ".", LARGE),
        ("life;status/51.200;F/48.300;F", "decimal", ",", LARGE),
        ("life;status/51,200;F/48,300;F", "decimal", ",", "51.2,51.2,1/48.3,48.3,1"),
        ("life/950/1.200", "decimal", ",", "950,950,1/1200,1200,1"),
        ("120,1/150,0", "decimal", ",", "120.1,120.1,1/150,150,1"),
        (
            "start,stop,status/2,10,F/5,20,S",
            "columns",
            {"entry": "start", "life": "stop"},
            "10,10,1,2/20,,1,5",
        ),
    ],
)
def test_ambiguous_file_names_the_option_that_settles_it(read, text, option, setting, rows):
    with pytest.raises(InputError, match=option):
        read(text)
    assert read(text, **{option: setting}) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("life/120/0/300", "row 3: the life is 0"),
        ("life/120/-4", "row 3: the life is -4"),
        ("life/120/inf", "row 3"),
        ("life/n\\a/120/300", "row 2"),
        ("life/abc/120/300", "row 2"),
        ("12O/150/300", "row 1"),
        ("ca. 120/150/300", "row 1"),
        ("120/150/runout/300", "row 3"),
        ("120/150//Survivors/300/300", "row 4"),
        ("life/120/150/300 did not fail", "row 4"),
        ("life/120/10⁴", "row 3"),
        ("life/120/1_000", "row 3"),
        ("life/2021-03-04/2021-05-06", "row 2.*date"),
        ("life,status/,F/150,F", "row 2.*empty"),
        ("life,status/#N\\A,F/150,F", "row 2"),
        ("life,status/120,F/150,/300,S", "row 3.*empty"),
        ("life,failed/120,1/150,/300,0", "row 3.*empty"),
        ("life,status/120,F/150,lost", 'row 3.*"lost"'),
        ("life,status/120,F/300+,F", "row 3.*contradicts"),
        ("life,status/120,interval", "row 2.*two ages"),
        ("life,status/120,F/51,200,F", "row 3.*3 cells"),
        ("life;status/1.5;F/2,5;F", "row 3.*decimal comma"),
        ("life,notes/120,at the weld/300,test stopped early", "may tell failures from survivors"),
        ('life,notes/120,"see/150,below/300,"', "row 2.*quotation mark"),
        ("lower upper count/5 5 1/9 2/7 7 1", "row 3.*which is empty"),
        ("lower,upper/5,5/9,#REF!", "row 3"),
        ("lower,upper/5,5/9,7", "row 3.*below the lower"),
        ("lower,upper,status/5,9,S", "row 2.*contradict"),
        ("life,count/5,1.5", "row 2.*whole number"),
        ("life/11/12/13/14/50", "row 6.*sum"),
        ("id,life/a,120/b,150/c,300/,190", "row 5.*mean"),
        ("id,life/a,120/b,150/Average,135/c,300", "row 4.*statistic"),
        ("id,life/a,120/b,150//Beta,3.1/Eta,140", "row 5.*stands apart"),
        ("id,life,,/a,51,200,/b,48,300,", "row 2.*comma has split"),
        ("life,unit/2,h/300,cycles", "several units"),
        ("hours,failures,survivors/4,1,39/9,2,37/14,1,36", "counted again"),
        ("log life/5.1/5.3", "logarithms"),
        ("Batch life/51 200/48 300", "one number or two"),
        ("life,notes/51,200/900,", "row 2.*comma has split"),
        ("life/120/150/Total/270", "row 4"),
        ("life/120/150//270", "row 5.*sum"),
        ("lives/120 150 300/400 500 600", "several columns"),
        ("life,upper/5,7/6,", "looks like a bound"),
        ("cycles to crack,cycles to failure/2,4/3,6", "could be any of"),
        ("Hours,Failures,At risk/100,1,20/200,1,19/300,1,15", "implies survivors"),
        ("Stress,Failures,Runouts/200,3,1/220,4,0/240,5,0", "numbers of units"),
        ("Specimen,Cycles/1,120/2,150/3,300/Stress,200", "row 5.*test condition"),
        ("life,status", "no rows"),
        ("", "empty"),
    ],
)
def test_bad_row_is_refused_and_never_dropped(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_mistyped_failed_value_does_not_turn_failures_into_survivors(read):
    with pytest.raises(InputError, match="failed_value"):
        read("life,status/120,failed/300,censored", failed_value="faild")


def test_workbook_formula_is_no_life_and_a_formatted_mark_is_a_survivor(tmp_path):
    book = openpyxl.Workbook()
    for cell in ("life", 120, 150, 300, "=AVERAGE(A2:A4)"):
        book.active.append([cell])
    book.active["A4"].number_format = '#,##0"+"'
    book.active["A3"].number_format = "0.00E+00"
    book.save(tmp_path / "setup.xlsx")
    data = Lifetimes.read(tmp_path / "setup.xlsx")
    assert "/".join(tidy_csv(data).split()[1:]) == MIXED
    assert "Set aside row 5" in data.notes[0]


def test_notes_name_every_row_and_column_set_aside(saved):
    text = "Setup 4\nlife,status,temp\nh,,C\n120,F,200\n# checked\n0,S,200\n300,S,250\nTotal,420\n"
    data = Lifetimes.read(saved(text))
    notes = " ".join(data.notes)
    assert list(data.rows) == [4, 7]
    assert all(f"Set aside row {row}:" in notes for row in (1, 3, 5, 6, 8))
    assert 'Did not use "temp"' in notes
    assert '"temp" differs between rows' in notes
