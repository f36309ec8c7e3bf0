"""Each case is a file, with / for a line end, and the tidy rows that it must give."""

import pytest

from bayesinsp.core.errors import InputError
from bayesinsp.data import Cracks, Detections, Findings, tidy_csv

TWO = "A,0,1/A,10,1.5/A,20,2.5/B,0,1/B,10,2"
HITS = "size,hit/1,0/2,1/3,1"
FLEET = "N1,100,clear,/N2,200,crack,1.5"


@pytest.fixture
def read(saved):
    def rows(kind, text, **options):
        lines = tidy_csv(kind.read(saved(text.replace("/", "\n")), **options)).splitlines()
        return "/".join(lines if kind is Detections else lines[1:])

    return rows


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("Inches Specimen Megacycles/1 A 0/1.5 A 10/2.5 A 20/1 B 0/2 B 10", TWO),
        ("Coupon;N;a (mm)/A;0;1/A;10;1,5/A;20;2,5/B;0;1/B;10;2", TWO),
        ("specimen,cycles,crack length/A,0,1/,10,1.5/,20,2.5/B,0,1/,10,2", TWO),
        ("cycles,A,B/0,1,1/10,1.5,2/20,2.5,", TWO),
        ("Wing tests/,Crack length,Crack length/Cycles,A,B/,mm,mm/0,1,1/10,1.5,2/20,2.5,NA", TWO),
        ("cycles,load (kN),A,B,mean/0,5,1,1,1/10,5,1.5,2,1.75/20,5,2.5,,2.5", TWO),
        ("length_mm,A,B/1,0,0/2,10,12", "A,0,1/A,10,2/B,0,1/B,12,2"),
        ("hours,1,2/0,1,1/10,2,3", "1,0,1/1,10,2/2,0,1/2,10,3"),
        ("hours,crack 1,crack 2/0,1,1/10,2,3", "crack 1,0,1/crack 1,10,2/crack 2,0,1/crack 2,10,3"),
        ("step,cycles,A,B,avg,max/1,0,1,1,1,1/2,10,1.5,2,1.75,2/3,20,2.5,,2.5,2.5", TWO),
        ("cycles,H1,Lot 2 (90 MPa)/5,1,2", "H1,5,1/Lot 2 (90 MPa),5,2"),
        ("cycles,Test 1 (mm),Test 2/5,1,2", "Test 1 (mm),5,1/Test 2,5,2"),
        ("panel,N,B (mm),a,dadN/A,0,9,1,7/A,10,9,2,8", "A,0,1/A,10,2"),
        ("cycles,length/0,1/10,2", "1,0,1/1,10,2"),
        ("specimen,cycles,length/A,0,1", "A,0,1"),
        ("specimen,cycles,length/A,0,1/B,10,2", "A,0,1/B,10,2"),
        ("specimen,time,size/max,0,1/max,10,2", "max,0,1/max,10,2"),
        ("specimen,time,size/01,0,1/1,0,2", "01,0,1/1,0,2"),
    ],
)
def test_crack_readings_are_read_long_or_wide(read, text, rows):
    assert read(Cracks, text) == rows


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("ID,length.inch,depth.inch,hit.miss/1,1,NA,0/2,2,0.1,1/3,3,0.2,1", HITS),
        ("Flaw size (mm);Result/1;Miss/2;Hit/3;Hit", HITS),
        ("a,detected/1,no/2,yes/3,yes", HITS),
        ("Crack No.,a (mm),Freq (kHz),hit/7,1,200,0/8,2,200,1/9,3,200,1", HITS),
        ("size,hit (1 = miss)/1,1/2,0/3,0", HITS),
        ("size,response/1,miss/2,hit/3,hit", HITS),
        ("size,missed/1,1/2,0/3,0", HITS),
        ("size,hits,trials/1,0,1/2,2,3", "size,hit/1,0/2,1/2,1/2,0"),
        ("size,hit,count/1,0,2/2,1,1", "size,hit/1,0/1,0/2,1"),
        ("ID,size,Test B/1,6,192/2,7,137", "size,signal/6,192/7,137"),
        ("a,a.hat/6,192/7,-3", "size,signal/6,192/7,-3"),
    ],
)
def test_detection_trials_are_read_as_hits_or_signals(read, text, rows):
    assert read(Detections, text) == rows


@pytest.mark.parametrize(
    "text",
    [
        "Tail number,Date,Flight hours,Finding,Crack length (mm)"
        "/N1,2020-01-02,100,No crack,0/N2,2020-03-04,200,CRACKED,1.5",
        "tail,hours since last inspection,TSN,result,a/N1,7,100,NFF,/N2,9,200,crack,1.5",
        "unit time result size/N1 100 clear/N2 200 crack 1.5",
        "unit,time,cycles,result,size/N1,100,7,clear,/N2,200,9,crack,1.5",
    ],
)
def test_findings_are_read_under_their_usual_headings(read, text):
    assert read(Findings, text) == FLEET


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (Cracks, "cycles,length/0,1/10,2/0,1/10,3", "row 4.*specimen"),
        (Cracks, "cycles,which,y/0,1,1/10,1,2/0,2,1/10,2,3", "row 4.*repeats"),
        (Cracks, "cycles,S1,stiffness/0,1,90/10,2,80", '"stiffness" falls'),
        (Cracks, "cycles,A,A/0,1,1/5,2,2", "same heading|could be any of"),
        (Cracks, "cycles,A,B/0,1,1/5,2,broke", 'row 3.*"broke"'),
        (Cracks, "specimen,time,size/A,0,1/A,5,0", "row 3.*size is 0"),
        (Cracks, "specimen,time,size/A,0,1/A,5,", "row 3.*empty"),
        (Cracks, "cycles,length/0,1/10,2/20,1/30,2", "row 4.*size drops"),
        (Cracks, "cycles,length (mm),length (in)/0,25.4,1", "one unit"),
        (Cracks, 'cycles,length/0,"1,250"/10000,"1,500"', "decimal"),
        (Detections, "size,POD/1,0.1/2,0.9", "neither hits nor signals"),
        (Detections, "size,hits,total/1,0,5/2,1,2", "--columns trials=total"),
        (Detections, "size,result/1,0/2,1", "--columns hit=result"),
        (Detections, "size,hit,signal/1,0,5/2,1,9", "both hits and signals"),
        (Detections, "size,probe A,Test B,Test C/1,4,5,6/2,7,8,9", "could be any of"),
        (Detections, "size,hit/1,0/2,2", 'row 3.*"2"'),
        (Detections, "size,hits,trials/1,4,3", "row 2.*exceeds"),
        (Detections, "size,hits,trials/1,4,1e12", "limit"),
        (Findings, "unit,time,result/A,5,clear/B,6,claer", 'row 3.*"claer".*"clear"'),
        (Findings, "unit,time,result/A,5,clear/B,6,clear/A,5,crack", "rows 2 and 4"),
        (Findings, "time,result/5,clear", "--columns unit="),
    ],
)
def test_doubtful_table_is_refused_with_its_cause(read, kind, text, message):
    with pytest.raises(InputError, match=message):
        read(kind, text)


def test_columns_option_overrides_what_is_detected(read):
    text = "length,depth,hit,signal/5,1,0,20/6,2,1,30"
    named = {"size": "DEPTH", "signal": "signal"}
    assert read(Detections, text, columns=named) == "size,signal/1,20/2,30"
    with pytest.raises(InputError, match='Did you mean "size"'):
        read(Detections, text, columns={"sise": "depth"})
    with pytest.raises(InputError, match=r'"width".*"length", "depth"'):
        read(Detections, text, columns={"size": "width"})
