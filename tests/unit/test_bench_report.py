from submgr_lab.bench.report import Report
from submgr_lab.bench.scenarios import Figures, Sizes


def test_a_ratio_is_taken_within_each_repeat_and_judged_by_its_median():
    report = Report(Sizes())
    for repeat, (ours, peer) in enumerate([(30, 10), (20, 16), (60, 30)]):
        report.add("ours", repeat, Figures({"median": ours, "p99": 40}))
        report.add("peer", repeat, Figures({"median": peer, "p99": 20}))
    assert report.table().splitlines()[2:] == [
        "| POST to notification, median, ms | 30.0 (20.0 to 60.0) | 16.0 (10.0 to 30.0) |  |",
        "| ... times the peer's | 2.00 (1.25 to 3.00) |  | at most 1.4: **missed** |",
        "| POST to notification, p99, ms | 40.0 | 20.0 |  |",
        "| ... times the peer's | 2.00 |  | at most 2: met |",
    ]


def test_without_a_peer_nothing_is_compared_with_it():
    report = Report(Sizes())
    report.add("ours", 0, Figures({"median": 20}))
    assert report.table().splitlines()[2:] == ["| POST to notification, median, ms | 20.0 |  |  |"]


def test_a_release_gets_a_column_and_its_ratios_whichever_rig_measured_it():
    report = Report(Sizes())
    report.add("ours", 0, Figures({"start": 5, "full leases lost": 0, "release full leases lost": 1}))
    report.add("release", 0, Figures({"start": 10}))
    assert report.table().splitlines() == [
        "| Measure | Ours | Release | Target |",
        "|---|---|---|---|",
        "| Start to serving with 10,000 resources, s | 5.0 | 10.0 |  |",
        "| ... times the release's | 0.50 |  | at most 0.6: met |",
        "| ... Leases lost | 0 | 1 | at most 0: met |",
    ]
