PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PYTEST := PATH="$(BIN):$$PATH" OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 "$(BIN)/python" -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow lint docs pictures bench reference clean

demo: $(VENV)/.package
	"$(BIN)/bayesinsp" run models/il86.toml --out demo

test: $(VENV)/.dev
	$(PYTEST)

# Other model structures, the browser, the manual's code and the notebooks.
test-slow: $(VENV)/.dev
	$(PYTEST) -m slow

lint: $(VENV)/.dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

# The manual as a site, in build/site. Any warning is an error.
docs: $(VENV)/.dev
	"$(BIN)/python" -m mkdocs build

# The manual's pictures, from its own code. It prints the numbers that the guides quote.
pictures: $(VENV)/.package
	"$(BIN)/python" -m tools.manual_pictures

bench: $(VENV)/.peers
	"$(BIN)/python" -m benchmarks

reference: $(VENV)/.package
	"$(BIN)/python" -m tools.study_reference > docs/study-file.md

clean:
	rm -rf .venv .venv-* demo dist build

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayesinsp needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv "$(VENV)"

$(VENV)/.package: pyproject.toml | $(VENV)/pyvenv.cfg
	@echo "Installing into $(VENV); this takes a minute or two, once."
	"$(BIN)/python" -m pip install -q -e .
	@touch "$@"

$(VENV)/.dev $(VENV)/.peers: $(VENV)/.%: pyproject.toml | $(VENV)/pyvenv.cfg
	@echo "Installing into $(VENV); this takes a minute or two, once."
	"$(BIN)/python" -m pip install -q -e ".[$*]"
	@touch "$@" "$(VENV)/.package"
