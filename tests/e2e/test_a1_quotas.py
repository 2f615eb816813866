"""The A1 service when it is full, and when many policies go while their RIC is away."""

from submgr_lab.a1.demo import TYPE
from submgr_lab.waiting import until
from tests.e2e.a1_bench import bench_on, cap, new_service

LARGE = {"note": "x" * 60_000}


async def test_past_a_quota_the_setting_is_named_and_what_is_in_force_stays(cluster):
    async with new_service(cluster, "--max-policy-mib=1", "--max-schema-mib=1") as a1, bench_on(a1) as bench:
        ric = await bench.ric(types=())
        for number in range(5):
            ric.add_type(str(number + 1), {"description": "x" * 250_000})
        await until(lambda: "--max-schema-mib" in a1.log())
        await a1.rounds(ric.name)
        assert sorted(len(str(one)) > 250_000 for one in (await a1.call("GET", "/policy_schemas")).json) == [
            0,
            1,
            1,
            1,
            1,
        ]

        answers = [await bench.put(ric, f"p{number}", LARGE) for number in range(17)]
        assert [one.status for one in answers] == [201] * 16 + [429]
        assert "--max-policy-mib" in answers[-1].text
        assert (await bench.put(ric, "p0", {"note": "y" * 60_000})).status == 200
        await bench.declare(ric, "declared", LARGE, "QuotaExceeded", type="1")
        assert (await a1.call("DELETE", "/policy", id="p1")).status == 204
        await a1.reaches("A1Policy", "declared", "Accepted")


async def test_policies_that_go_while_their_ric_is_away_share_the_writes_of_their_record(cluster):
    async with new_service(cluster) as a1, bench_on(a1) as bench:
        ric = await bench.ric()
        for number in range(30):
            assert (await bench.put(ric, f"p{number}", cap(number))).status == 201
        await bench.take_down(ric)
        await a1.stop()
        cluster.request("DELETE", f"/apis/submgr.ricplt/v1/namespaces/{a1.namespace}/a1policies")
        before = cluster.writes("nearrtrics")
        await a1.start()
        await bench.stores(ric)
        pending = (await a1.get("NearRtRic", ric.name))["status"]["pendingDeletes"]
        assert sorted(pending, key=str) == sorted(({"type": TYPE, "id": f"p{n}"} for n in range(30)), key=str)
        assert cluster.writes("nearrtrics") - before == 1
        await ric.start()
        await until(lambda: not ric.policies, 30)
