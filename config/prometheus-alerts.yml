# Alert rules for Prometheus. They expect the job that scrapes mmtel to be called "mmtel".
# "critical" means that calls or data are being lost now. docs/monitoring.md has the set-up.
groups:
  - name: mmtel
    rules:
      - alert: MmtelDown
        expr: up{job="mmtel"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: Unless another node takes them, its calls get the default handling.

      - alert: MmtelRefusesCalls
        expr: sum by (instance) (rate(mmtel_refused_total{cause=~"delay|calls"}[2m])) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is overloaded, and refuses new calls"
          description: Add cores or nodes, or raise overload.max_calls. See docs/overload.md.

      - alert: MmtelIsBehind
        expr: >-
          histogram_quantile(0.99, sum by (instance, le) (rate(mmtel_socket_wait_seconds_bucket[5m])))
          > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Messages wait {{ $value | humanizeDuration }} at {{ $labels.instance }}"
          description: It is short of CPU, and will refuse calls if the load grows.

      # The second condition keeps one failed call in a quiet night from counting.
      - alert: MmtelCallsFail
        expr: >-
          sum by (instance) (rate(mmtel_calls_total{outcome="failed"}[5m]))
          / sum by (instance) (rate(mmtel_calls_total[5m])) > 0.05
          and sum by (instance) (increase(mmtel_calls_total{outcome="failed"}[5m])) >= 10
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls at {{ $labels.instance }} fail"
          description: The status in the call records tells how, and the log's trouble lines why.

      - alert: MmtelCannotReachPeers
        expr: >-
          sum by (instance, kind)
          (rate(mmtel_errors_total{kind=~"timeout|unreachable|dns|socket|tls"}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps having {{ $labels.kind }} errors"
          description: The log's trouble lines name the peer.

      - alert: MmtelHasPanicked
        expr: increase(mmtel_errors_total{kind="panic"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A bug has ended a call at {{ $labels.instance }}"
          description: Other calls go on. Please report the log line.

      - alert: MmtelRefusedItsSettings
        expr: >-
          increase(mmtel_reloads_total{outcome="refused"}[1h]) > 0
          unless on (instance) increase(mmtel_reloads_total{outcome="applied"}[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has kept its old settings"
          description: The next start would fail too. mmtel check names the key.

      - alert: MmtelLosesRecords
        expr: >-
          increase(mmtel_records_dropped_total[5m])
          + on (instance) increase(mmtel_mcid_records_total{outcome="lost"}[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} drops call records, or those of malicious calls"
          description: Its disk is full, read-only or too slow.

      - alert: MmtelLosesAuditLines
        expr: increase(mmtel_audit_lost_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has made changes that its audit log lacks"
          description: Its disk is full or read-only.

      # A busy server always has a few changes under way, so this asks for a backlog that only grows.
      - alert: MmtelCannotStore
        expr: >-
          min_over_time(mmtel_completion_unsaved[2m]) > 0 and resets(mmtel_completion_unsaved[2m]) == 0
          or min_over_time(mmtel_message_waiting_unsaved[2m]) > 0
          and resets(mmtel_message_waiting_unsaved[2m]) == 0
          or min_over_time(mmtel_mcid_unsaved[2m]) > 0 and resets(mmtel_mcid_unsaved[2m]) == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot store completion requests, mailboxes or malicious calls"
          description: They wait in memory, and a restart would lose them. The log has the cause.

      - alert: MmtelHssPeerDown
        expr: mmtel_sh_peer_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost the HSS peer {{ $labels.peer }}"
          description: With no peer left, /readyz says why, and only cached profiles are known.

      - alert: MmtelLacksProfiles
        expr: rate(mmtel_sh_lookups_total{result="unavailable"}[2m]) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot read profiles from the HSS"
          description: Those users' calls are refused, or go on without services. See docs/sh.md.

      - alert: MmtelCannotCheckpoint
        expr: mmtel_journal_failing == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot save its {{ $labels.journal }}"
          description: They go on, but a restart would lose them. See docs/restart.md.

      - alert: MmtelJournalWasDamaged
        expr: mmtel_journal_flawed_files > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} could not read all its saved {{ $labels.journal }}"
          description: The log of its start names the file.

      - alert: MmtelRedisDown
        expr: mmtel_redis_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has lost Redis"
          description: Calls go on, but profiles cannot be changed and no node can take over from it.

      - alert: MmtelRedisIsNotDurable
        expr: mmtel_redis_durable == 0 and mmtel_redis_up == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The Redis of {{ $labels.instance }} can lose profiles in a crash"
          description: The log names the setting. See docs/redis.md.

      - alert: MmtelRedisRefuses
        expr: increase(mmtel_redis_errors_total{kind=~"refused|unreadable"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Redis gives {{ $labels.instance }} errors of the kind {{ $labels.kind }}"
          description: It may be full, or hold data of a newer version. The log has the cause.

      - alert: MmtelRedisBacklog
        expr: min_over_time(mmtel_redis_unsent[3m]) > 0 and resets(mmtel_redis_unsent[3m]) == 0
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "Changes of {{ $labels.instance }} are not reaching Redis"
          description: The other nodes do not know of them.

      # If one Prometheus watches several clusters, sum by a label that tells them apart.
      - alert: MmtelQueuesUnheld
        expr: sum(mmtel_cluster_holds_queues) != 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} nodes hold the completion queues and the mailboxes, and one should"
          description: With none, nobody is called back. Check that the nodes reach the same Redis.

      - alert: MmtelLeaseInDoubt
        expr: mmtel_cluster_leases{state="in_doubt"} > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot renew its leases"
          description: It serves its calls, but another node may have taken them. See docs/cluster.md.

      - alert: MmtelNodeLostItsCalls
        expr: increase(mmtel_cluster_takeovers_total{event="lost"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Another node has taken over from {{ $labels.instance }}, which was still running"
          description: It stalled, or was cut off from Redis, for longer than cluster.lease.

      - alert: MmtelDropsForwarded
        expr: increase(mmtel_cluster_forwarded_total{outcome="dropped"}[2m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} drops messages that are for other nodes' calls"
          description: Redis is away or too slow.
