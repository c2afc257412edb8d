PYTHON ?= python3
BIN := .venv/bin
SAM := .tools/sam/bin/sam
export SAM_CLI_TELEMETRY := 0
export AWS_EC2_METADATA_DISABLED := true

.PHONY: help demo run test lint check-template check-wheel bench pins clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## /{printf "  make %-15s %s\n", $$1, $$2}' Makefile

demo: .venv/local.stamp ## Tell the whole story on a throw-away stack
	@$(BIN)/tamperline demo

run: .venv/local.stamp ## Serve the local stack until Ctrl-C; options go in ARGS
	@exec $(BIN)/tamperline up $(ARGS)

test: .venv/dev.stamp ## Run the tests; pytest options go in ARGS
	$(BIN)/pytest $(ARGS)

lint: .venv/dev.stamp ## Run ruff, mypy and the import rules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=functions $(BIN)/lint-imports --no-logo

check-template: $(SAM) ## Lint template.yaml
	$(SAM) validate --lint --region us-east-1

check-wheel: .venv/dev.stamp ## Install the wheel outside the checkout and run the demo from it
	.ci/check-wheel

bench: .venv/dev.stamp ## Measure the speed ratios; name single benchmarks in ARGS
	PYTHONPATH=functions $(BIN)/python -m benchmarks $(ARGS)

pins: ## Recompile the pinned requirements (needs uv)
	$(COMPILE) pyproject.toml --extra dev -o requirements/dev.txt
	$(COMPILE) pyproject.toml --extra local -c requirements/dev.txt -o requirements/local.txt
	$(COMPILE) pyproject.toml --extra server -c requirements/dev.txt -o layers/shared/requirements.txt \
		$(addprefix --no-emit-package ,$(COMMAND_ONLY))

clean: ## Remove environments and build output; the local stack's data stays
	rm -rf .venv .tools .aws-sam dist

COMPILE := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
COMMAND_ONLY := annotated-doc anyio blake3 certifi colorama h11 httpcore httpx idna markdown-it-py mdurl pygments rich \
	shellingham typer

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tamperline needs Python 3.11 or newer: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv

.venv/%.stamp: requirements/%.txt pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -r $< -e .
	@touch $@

# aws-sam-cli pins old releases of libraries that we use, so it gets an environment of its own.
$(SAM): requirements/sam.txt
	$(PYTHON) -m venv .tools/sam
	.tools/sam/bin/pip install --quiet --disable-pip-version-check -r $<
	@touch $@
