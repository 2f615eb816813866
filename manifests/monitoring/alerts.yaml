apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: submgr
spec:
  groups:
    - name: submgr
      # The A1 service has submgr_leader and submgr_problems_total too; only this service has submgr_tombstones.
      rules:
        - alert: SubmgrNoLeader
          expr: absent(submgr_leader == 1 and submgr_tombstones)
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: No replica holds the Lease, so no subscription is set up or deleted.
        - alert: SubmgrLeaderNotServing
          # As a share of the time, so that it also fires for a leader that loses the Lease term after term.
          expr: avg_over_time(submgr_leader[5m]) - avg_over_time(submgr_serving[5m]) > 0.3
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: "{{ $labels.pod }} holds the Lease but takes no requests. Its log says what it is waiting for."
        - alert: SubmgrEventLoopHeld
          expr: rate(submgr_event_loop_lag_seconds_sum[5m]) > 0.5
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.pod }} is short of CPU or held up by one input, and may lose the Lease."
        - alert: SubmgrStuckReconciling
          # Waiting for a node that is away is no fault of the resource's, and neither is maintenance.
          expr: >-
            max by (kind, reason) (submgr_reconciling_seconds{reason!~"WaitingForNodes?|NoNodesSelected|Suspended"}) > 900
          for: 1m
          labels: {severity: warning}
          annotations:
            summary: "A {{ $labels.kind }} has been Reconciling for over 15 minutes, now with {{ $labels.reason }}."
        - alert: SubmgrNodeStateUnreadable
          expr: max(submgr_node_state_up) == 0
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: Redis or E2 Manager cannot be read, so nodes that reconnect are not subscribed again.
        - alert: SubmgrPeerFailing
          expr: >-
            sum by (kind) (
              rate(submgr_problems_total{kind=~"rtmgr|e2_termination|api_server_read|api_server_write"}[5m])
              and ignoring (kind) submgr_tombstones
            ) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "Calls keep failing: {{ $labels.kind }}. The operator's log has the error."
        - alert: SubmgrSubscriptionsStalled
          expr: max(submgr_subscriptions{state="Stalled"}) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "{{ $value }} subscriptions are refused or invalid. `submgr explain NAME` says why."
        - alert: SubmgrSetLostItsNodes
          # A set that has had no node for a day is taken to be meant so.
          expr: >-
            max by (set) (submgr_set_connected_nodes) == 0
            and max by (set) (max_over_time(submgr_set_connected_nodes[1d])) > 0
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: "The set {{ $labels.set }} has no connected node left. Check its selector and the nodes' labels."
        - alert: SubmgrSetStalled
          expr: max by (set, reason) (submgr_set_stalled) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "The set {{ $labels.set }} is Stalled with {{ $labels.reason }}. Its status says why."
        - alert: SubmgrNodesSilent
          expr: sum(rate(SUBMGR_SubReqTimerExpiry[5m])) > 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: Subscription requests keep going unanswered.
        - alert: SubmgrSetupSlow
          expr: histogram_quantile(0.9, sum by (le) (rate(submgr_setup_seconds_bucket{stage="total"}[10m]))) > 5
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: One set-up in ten takes more than five seconds. The dashboard shows which stage.
        - alert: SubmgrInstanceIdsRunningOut
          expr: max(submgr_instance_ids_in_use / submgr_instance_ids_limit) > 0.9
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: More than 90% of the E2 instance ids are held.
        - alert: SubmgrDeletionsUnconfirmed
          expr: max(submgr_tombstones) > 0
          for: 30m
          labels: {severity: warning}
          annotations:
            summary: "{{ $value }} deleted subscriptions may still be on a node or in the routes."
