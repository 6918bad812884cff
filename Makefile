# Each target makes the environment that it needs, from Python and a C compiler alone.
#
#   make demo             match two views of the Hubble deep field, and save hgmatch-demo.png
#   make test             the tests; ARGS="-k tensor" goes to pytest, and HGMATCH_DATA adds those on real data
#   make test-checked     the tests on a serial build that checks every array index
#   make test-sanitized   the tests under AddressSanitizer and UBSan (Linux, GCC)
#   make test-oldest      the tests on the oldest dependencies that pyproject.toml allows
#   make lint             ruff, cython-lint and mypy
#   make docs             the manual, in doc/_build
#   make benchmarks       accuracy and speed beside the peers; BENCHMARKS=speed ARGS=stars chooses, ARGS=--plain
#                         leaves out the targets, and HGMATCH_DATA adds the parts on real data
#   make clean

PYTHON ?= python3
VENV ?= .venv
BENCHMARKS ?= accuracy aligned reach stages speed kernels tracking many_sets

BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# An install is far quicker if only the modules in use get bytecode, at their first import.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check --no-compile
# Folders count too, since deleting a file changes only its folder.
SOURCES := pyproject.toml meson.build meson.options $(shell find hgmatch tools -name __pycache__ -prune -o -print)
# $(call declared,TABLE,KEY) is a list of requirements in pyproject.toml.
declared = $(shell "$(BIN)/python" -c \
	'import tomllib; print(*map(repr, tomllib.load(open("pyproject.toml", "rb"))["$(1)"]["$(2)"]))')

.PHONY: demo test test-checked test-sanitized test-oldest lint docs benchmarks clean

demo: $(VENV)/with-demo
	"$(BIN)/hgmatch" demo

test: $(VENV)/with-test
	"$(BIN)/pytest" $(ARGS)

test-checked: $(VENV)/checked/hgmatch | $(VENV)/with-test
	PYTHONPATH="$(abspath $(<D))" "$(BIN)/pytest" $(ARGS)

# Python leaks by design at exit, and SciPy's C++ exceptions need libstdc++ to be loaded with the sanitizer.
test-sanitized: $(VENV)/sanitized/hgmatch | $(VENV)/with-test
	PYTHONPATH="$(abspath $(<D))" PYTHONMALLOC=malloc \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
	"$(BIN)/pytest" --capture=sys -m "not measures_resources" $(ARGS)

test-oldest: $(VENV)/build-tools
	$(MAKE) test VENV=$(VENV)-oldest PINS="$(subst >=,==,$(call declared,project,dependencies))"

lint: $(VENV)/with-lint
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	"$(BIN)/cython-lint" $(shell find hgmatch/_core -name "*.pyx" -o -name "*.pxd")
	"$(BIN)/mypy"

docs: $(VENV)/with-doc
	"$(BIN)/sphinx-build" --quiet --fail-on-warning --fresh-env doc doc/_build

benchmarks: $(VENV)/with-peers
	status=0; for name in $(BENCHMARKS); do \
		echo; "$(BIN)/python" benchmarks/$$name.py $(ARGS) || status=1; \
	done; exit $$status

clean:
	rm -rf $(VENV) $(VENV)-oldest doc/_build hgmatch-demo.png

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hgmatch needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/build-tools: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) ninja $(call declared,build-system,requires)
	@touch $@

# The package with one of its extras. The build folder is kept, so only what has changed is compiled again.
$(VENV)/with-%: $(SOURCES) $(VENV)/build-tools
	@echo "Compiling hgmatch and installing it in $(VENV); the first time, compiling takes about a minute on two cores."
	$(INSTALL) --no-build-isolation -Cbuild-dir=$(VENV)/build ".[$*]" $(PINS)
	@touch $@

# Other builds share that environment's dependencies, and go before its hgmatch on the path.
checked_OPTIONS := -Dboundscheck=true -Dopenmp=disabled -Doptimization=1
sanitized_OPTIONS := -Db_sanitize=address,undefined -Db_lundef=false -Doptimization=1 -Ddebug=true

$(VENV)/%/hgmatch: $(SOURCES) $(VENV)/build-tools
	$(INSTALL) --no-build-isolation -Cbuild-dir=$(VENV)/build-$* $(addprefix -Csetup-args=,$($*_OPTIONS)) \
		--no-deps --upgrade --target $(@D) .
	@touch $@
