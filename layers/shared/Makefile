# `sam build` calls this. Lambda's code folders are read-only and zipped files are dated 1980, so ordinary bytecode
# would never validate: it is compiled here, by the runtime's own Python version, to be trusted unchecked.
RUNTIME_PYTHON ?= python3.13
TARGET = $(ARTIFACTS_DIR)/python

build-SharedLayer:
	$(RUNTIME_PYTHON) -m pip install --quiet --no-deps --no-compile --only-binary :all: --python-version 3.13 \
		--platform manylinux2014_x86_64 --platform manylinux_2_28_x86_64 --platform manylinux_2_34_x86_64 \
		--target "$(TARGET)" -r requirements.txt
	cp -R tamperline "$(TARGET)/"
	$(RUNTIME_PYTHON) -m compileall -q -f -j 0 --invalidation-mode unchecked-hash "$(TARGET)"
