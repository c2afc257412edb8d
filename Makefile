PYTHON ?= python3
STACK ?= tamperline
BIN := .venv/bin
SAM := .tools/sam/bin/sam
PARALLEL := --numprocesses auto --maxprocesses 8 --dist worksteal
ALSO_THROUGH_PGBOUNCER := tests/functions/ingest tests/functions/outbox_relay tests/layer/db/test_disk.py \
	tests/layer/verification
export SAM_CLI_TELEMETRY := 0
# Only a deployment may ask EC2 for credentials, and only if the caller has not forbidden it.
METADATA_DISABLED_BY_CALLER := $(or $(AWS_EC2_METADATA_DISABLED),false)
export AWS_EC2_METADATA_DISABLED := true
# To export them, make would expand each `$` in their values.
unexport STACK PARAMETERS PARAMETERS_FILE
# Without cached bytecode, each of the many processes that the demo and the tests start would compile its libraries.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo run test test-long test-browser chaos lint generate check-template check-wheel \
	agent build check-built test-pgbouncer deploy bench pins clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## /{printf "  make %-15s %s\n", $$1, $$2}' Makefile

demo: .venv/local.stamp ## Tell the whole story on a throw-away stack
	@$(BIN)/tamperline demo

run: .venv/local.stamp ## Serve the local stack until Ctrl-C; options go in ARGS
	@exec $(BIN)/tamperline up $(ARGS)

test: .venv/dev.stamp ## Run the quick tests on all cores, and say how long they took; a folder or pytest options go in ARGS
	$(BIN)/pytest $(PARALLEL) -p tests.support.timing $(if $(filter tests/%,$(ARGS)),,-m "not long") $(ARGS)

test-long: .venv/dev.stamp ## Run the rest: matrices, chaos, fuzzing, limits, restarts, and AIDE and PgBouncer, which must be installed
	$(BIN)/pytest $(PARALLEL) --dist loadfile --no-loadscope-reorder -m long $(ARGS)
	$(if $(ARGS),,TEST_THROUGH_PGBOUNCER=1 $(BIN)/pytest $(PARALLEL) $(ALSO_THROUGH_PGBOUNCER))

test-browser: .venv/dev.stamp .venv/browser.stamp ## Test the console in Chromium, from PATH or CHROMIUM
	$(BIN)/pytest $(PARALLEL) --maxprocesses 4 tests/browser $(ARGS)

chaos: .venv/dev.stamp ## Load the local stack under faults, then check it; --seconds and --seed go in ARGS
	$(BIN)/python -m tests.chaos $(ARGS)

lint: .venv/dev.stamp ## Run ruff, mypy and the import rules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=functions $(BIN)/lint-imports --no-logo

generate: .venv/dev.stamp ## Write openapi.yaml, the client's types and schema.sql anew from their sources
	PYTHONPATH=functions $(BIN)/python -m tools.generate_api
	PYTHONPATH=functions $(BIN)/python -m tools.generate_schema

check-template: $(SAM) ## Lint template.yaml
	$(SAM) validate --lint --region us-east-1
	.tools/sam/bin/cfn-lint template.yaml --append-rules cfn_lint_serverless.rules

check-wheel: .venv/dev.stamp ## Install the wheel outside the checkout and run the demo from it
	.ci/check-wheel

agent: .tools/agent/stamp ## Build the agent's .deb and .rpm into dist/, with dpkg-deb and rpmbuild; --only deb goes in ARGS
	@PYTHONHASHSEED=0 .tools/agent/bin/python agent/packaging/build.py $(ARGS)

build: $(SAM) .tools/runtime/stamp ## Build the layer and the functions for Lambda, without Docker
	RUNTIME_PYTHON=$(CURDIR)/.tools/runtime/bin/python $(SAM) build

check-built: build .venv/dev.stamp ## Run each built function under the Lambda runtime emulator
	$(BIN)/pytest tests/built/check_*.py

test-pgbouncer: .venv/dev.stamp ## Run the tests with the functions behind PgBouncer, which must be installed, and no superuser as owner
	TEST_THROUGH_PGBOUNCER=1 $(BIN)/pytest $(PARALLEL) $(ARGS)

# The values travel unexpanded, and in the environment, so that neither make nor a shell reads them.
deploy: export DEPLOY_STACK := $(value STACK)
deploy: export DEPLOY_PARAMETERS := $(value PARAMETERS)
deploy: export DEPLOY_PARAMETERS_FILE := $(value PARAMETERS_FILE)
deploy: export DEPLOY_NAMES := $(foreach name,$(.VARIABLES),$(if $(filter command,$(origin $(name))),$(name)))
deploy: export DEPLOY_SAM := $(SAM)
deploy: export DEPLOY_BUILD := $(MAKE) --no-print-directory build
deploy: .venv/local.stamp ## Check the AWS account, then build and deploy STACK; see docs/guides/deploy.md for PARAMETERS
	@AWS_EC2_METADATA_DISABLED=$(METADATA_DISABLED_BY_CALLER) exec $(BIN)/python -m tamperline_deploy $(ARGS)

bench: .venv/dev.stamp build ## Measure the speed ratios; name single benchmarks in ARGS
	PYTHONPATH=functions $(BIN)/python -m benchmarks $(ARGS)

pins: .venv/dev.stamp ## Recompile the pinned requirements
	$(COMPILE) pyproject.toml --extra dev -o requirements/dev.txt
	$(COMPILE) pyproject.toml --extra local -c requirements/dev.txt -o requirements/local.txt
	$(COMPILE) pyproject.toml --extra server -c requirements/dev.txt -o layers/shared/requirements.txt \
		$(addprefix --no-emit-package ,$(COMMAND_ONLY))

clean: ## Remove environments and build output; the local stack's data stays
	rm -rf .venv .tools .aws-sam dist

COMPILE := .tools/uv/bin/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
COMMAND_ONLY := annotated-doc anyio blake3 certifi colorama h11 httpcore httpx idna markdown-it-py mdurl pygments rich \
	shellingham typer

INSTALL = $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tamperline needs Python 3.11 or newer: make PYTHON=python3.11 ...")' \
	&& $(PYTHON) requirements/install.py
CONTENTS_local := the command, PostgreSQL and the stand-ins for AWS
CONTENTS_dev := the local stack and the tools for testing
CONTENTS_browser := the driver for Chromium

.venv/%.stamp: requirements/%.txt pyproject.toml layers/shared/tamperline/__init__.py
	@$(INSTALL) .venv "$(CONTENTS_$*)" -r $< -e .
	@touch $@

# aws-sam-cli pins old releases of libraries that we use, so it gets an environment of its own.
$(SAM): requirements/sam.txt
	@$(INSTALL) .tools/sam "the SAM command" -r $<
	@touch $@

.tools/agent/stamp: requirements/agent.txt
	@$(INSTALL) .tools/agent "the agent's libraries" --no-deps -r $<
	@touch $@

# Lambda's Python, which must compile the bytecode; with the client that the runtime emulator talks to.
RUNTIME_PYTHON ?= $(shell for python in python3.13 "$$(pyenv root 2>/dev/null)"/versions/3.13*/bin/python; do \
	"$$python" -c 'import sys; print(sys.executable)' 2>/dev/null && break; done)

.tools/runtime/stamp: requirements/runtime.txt
	@test -n "$(RUNTIME_PYTHON)" || { echo "building for Lambda needs Python 3.13: make RUNTIME_PYTHON=..." >&2; exit 1; }
	$(RUNTIME_PYTHON) -m venv .tools/runtime
	.tools/runtime/bin/pip install --quiet --disable-pip-version-check -r $<
	@touch $@
