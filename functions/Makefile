# `sam build` calls build-<LogicalId>. Each function gets its own package and no other's.
RUNTIME_PYTHON ?= python3.13

build-IngestFunction: PACKAGE = ingest
build-HeartbeatFunction: PACKAGE = heartbeat
build-TriageFunction: PACKAGE = triage
build-AuditFunction: PACKAGE = audit
build-ConsoleFunction: PACKAGE = console
build-AdminFunction: PACKAGE = admin
build-RelayFunction: PACKAGE = outbox_relay
build-NotifyFunction: PACKAGE = notify
build-SourcesFunction: PACKAGE = sources
build-MigrateFunction: PACKAGE = migrate

build-%:
	cp -R $(PACKAGE) "$(ARTIFACTS_DIR)/"
	$(RUNTIME_PYTHON) -m compileall -q -f --invalidation-mode unchecked-hash "$(ARTIFACTS_DIR)"
