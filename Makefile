PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run test lint export fresh docs bench accuracy test-install

run: $(READY)  ## The default scenario's bounds beside the estimator's RMSE, then the paper's figures
	$(BIN)/mbcpp bounds --trials 1000
	$(BIN)/mbcpp reproduce --quick --out figures

test: export OPENBLAS_NUM_THREADS := 1
test: $(READY)  ## Every notebook, then pytest
	$(BIN)/mbcpp bounds --trials 2 > /dev/null  # compiles once, before the parallel workers start
	$(BIN)/nbdev-test --n-workers 2
	$(BIN)/pytest -q -n 2 --dist worksteal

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
	$(BIN)/python -c "import pathlib, re; p = pathlib.Path('README.md'); \
		p.write_text(re.sub(r'\]\((?!http|nbs/)', '](nbs/', p.read_text()).replace('![png]', '![False peaks of one band and of two]'))"

fresh: export  ## Fail if the export changes anything that is committed
	@test -z "$$(git status --porcelain -- mbcpp nbs README.md)" || { git status --short; echo "Stale: run make export, and commit"; exit 1; }
	@! grep -rl 'widget-state+json' nbs --include='*.ipynb' || { echo "These notebooks hold widget state: save them without it"; exit 1; }

docs: $(READY)  ## The book, in site/
	$(BIN)/sphinx-build -q -E -W --keep-going -d build/doctrees nbs site
	@echo "Open site/index.html"

bench: $(READY)  ## The speed and memory targets
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/benchmarks/run.py

accuracy: $(READY)  ## The accuracy figures. Some need the outside data
	PYTHONPATH=tests $(BIN)/python tests/benchmarks/accuracy.py

test-install: $(READY)  ## Install a wheel and a git URL into clean environments, and run every command
	bash tests/install.sh

$(READY): settings.ini pyproject.toml setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[app,cluster,dev]'
	touch $@
