"""A short run of `make chaos`, and proof that its judge can fail."""

from dataclasses import replace

from submgr_lab.chaos.faults import PATIENCE, Faults
from submgr_lab.chaos.judge import Judge
from submgr_lab.chaos.load import Client, Load
from submgr_lab.chaos.rig import running


async def test_faults_under_load_lose_and_leak_nothing_and_the_judge_would_see_it(cluster, no_operator):
    async with running(cluster, nodes=4) as rig:
        load = Load(rig, seed=1, clients=12, pause=0.3)
        faults, judge = Faults(load, seed=1), Judge(load)
        assert await faults.run(3, judge, print) == [], await rig.keep_evidence()
        assert faults.counts["kill"] == 3
        assert all(load.counts[kind] for kind in ("creates", "edits", "deletes"))

        async def kinds():
            return {finding.kind for finding in await judge.verdict(patience=0)}

        leader = await rig.leader()
        for operator in rig.operators:  # or they would mend the damage
            operator.kill()
        node, rtmgr = rig.ric.nodes[0], rig.ric.rtmgr
        shared = next(id for id in node.subscriptions if id in rtmgr.groups)
        request = node.subscriptions.pop(shared)
        assert "lost" in await kinds()
        node.subscriptions |= {shared: request, 60000: replace(request, instance_id=60000)}
        assert await kinds() == {"duplicated"}
        node.subscriptions[60000] = replace(request, actions=(replace(request.actions[0], definition=b"stray"),))
        assert await kinds() == {"leaked"}
        del node.subscriptions[60000]
        node.copies[shared] += 1
        assert await kinds() == {"duplicated"}
        node.copies[shared] -= 1
        rtmgr.entries[60000] = {rig.ric.xapps[0].address}
        assert await kinds() == {"leaked"}
        del rtmgr.entries[60000]
        load.clients.append(Client(False, None, load.resting["resting-0"], "never-told"))
        assert await kinds() == {"outcomes missing"}
        load.clients.pop()
        rtmgr.routes.remove_line(f"mse|12050|{shared}|{rtmgr.groups[shared][0]}\n")
        rtmgr.push()
        assert await kinds() == {"lost"}

        await leader.start()
        await load.withdraw_all()
        assert await judge.verdict(PATIENCE) == []
        for node in await rig.items("/apis/submgr.ricplt/v1/e2nodes"):
            cluster.request("DELETE", f"/apis/submgr.ricplt/v1/e2nodes/{node['metadata']['name']}")
