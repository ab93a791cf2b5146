PYTHON ?= python3
SHELL := bash
.SHELLFLAGS := -o pipefail -c
BIN := .venv/bin
READY := .venv/has-dev
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run lab test lint export fresh docs bench accuracy test-install

run: .venv/has-core  ## The default scenario's bounds beside the estimator's RMSE, then the paper's figures
	$(BIN)/mbcpp bounds --trials 1000
	$(BIN)/mbcpp reproduce --quick --out figures

lab: IN_A_CONTAINER = $(if $(filter 0,$(shell id -u)),--allow-root)
lab: .venv/has-lab  ## The notebooks in JupyterLab. It also installs what `mbcpp explore` needs
	$(BIN)/jupyter lab --notebook-dir nbs $(IN_A_CONTAINER) nbs/tutorial.ipynb

test: export OPENBLAS_NUM_THREADS := 1
test: export MBCPP_OFFLINE := 1
test: export PYTHONUNBUFFERED := 1
test: $(READY)  ## Every notebook, then pytest. ALL=1 adds the long cases
	$(BIN)/python tests/compile.py
	$(BIN)/nbdev-test --n-workers 2 --do-print $(if $(ALL),--flags slow) | grep --line-buffered -v '^Starting'
	$(BIN)/pytest -q -n 2 --dist loadgroup $(if $(ALL),,-m 'not slow')

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

export: $(READY)  ## Rewrite mbcpp/ and README.md from the notebooks
	$(BIN)/ruff format --quiet nbs
	$(BIN)/nbdev-clean
	find mbcpp -name '*.py' -delete
	$(BIN)/nbdev-export
	$(BIN)/jupyter nbconvert nbs/index.ipynb --log-level=WARN --to markdown --output-dir . --output README \
		--NbConvertApp.output_files_dir=nbs/figures --TagRemovePreprocessor.remove_input_tags=remove-input
	@# Links start from the top level, the example is marked as Python, and runs of blank lines become one.
	perl -0pi -e 's/\]\((?!http|nbs\/)/](nbs\//g; s/!\[png\]/![The likelihood with one band and with two]/;' \
		-e 's/```\nimport/```python\nimport/; s/\n( *\n)+/\n\n/g' README.md

fresh: export  ## Fail if the export changes anything that is committed
	@test -z "$$(git status --porcelain -- mbcpp nbs README.md)" || { git status --short; echo "Stale: run make export, and commit"; exit 1; }
	@! grep -rl 'widget-state+json' nbs --include='*.ipynb' || { echo "These notebooks hold widget state: save them without it"; exit 1; }

docs: $(READY)  ## The book, in site/
	$(BIN)/sphinx-build -q -E -W --keep-going -d build/doctrees nbs site
	@rm -rf jupyter_execute
	@echo "Open site/index.html"

bench: $(READY)  ## The speed and memory targets
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests:tests/benchmarks $(BIN)/python tests/benchmarks/run.py

accuracy: $(READY)  ## The accuracy figures. Some need the outside data
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python tests/benchmarks/accuracy.py

test-install: $(READY)  ## Install a wheel and a git URL into clean environments, and run every command
	bash tests/install.sh

# Each command installs only what it needs, and notes that in a file.
.venv/has-dev: EXTRAS := [app,cluster,dev]
.venv/has-lab: EXTRAS := [app,cluster,lab]
.venv/has-%: settings.ini pyproject.toml setup.py
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv, which takes a minute or two"
	$(BIN)/pip install --quiet --editable '.$(EXTRAS)'
	touch $@
