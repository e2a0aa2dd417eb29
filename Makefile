# Every target but `image` first brings .venv up to date. PYTHON=... chooses its interpreter.

RANKS ?= 2
WORKERS ?= 2
TESTS ?= tests
ENGINE ?= docker

BIN := .venv/bin
MPIRUN := $(BIN)/mpirun -n $(RANKS)

.PHONY: install test stress lint docs pictures demo paper bench image

install:
	@scripts/install.sh

test: install
	$(BIN)/python -m pytest -n $(WORKERS) --dist loadfile $(TESTS)

stress: install
	PYTHONPATH=tests $(BIN)/python -m stress.run --workers $(WORKERS) $(SEEDS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m mypy

docs: install
	rm -rf out/site
	$(BIN)/python -m sphinx --fail-on-warning --quiet docs out/site
	@echo "Open out/site/index.html"

pictures: install
	$(BIN)/python docs/figures/draw.py
	$(BIN)/python docs/figures/draw_words.py
	$(BIN)/python docs/figures/draw_examples.py $(NAMES)

demo: install
	$(MPIRUN) $(BIN)/gmsfem solve cases/plate.toml --out out/plate --plot
	$(MPIRUN) $(BIN)/gmsfem solve cases/stokes-big.toml --out out/stokes --reference --plot
	$(MPIRUN) $(BIN)/gmsfem solve cases/elasticity-small.toml --out out/elasticity --reference --plot

paper: install
	$(MPIRUN) $(BIN)/python -m benchmarks.paper

bench: install
	$(BIN)/python -m benchmarks.speed

image:
	$(ENGINE) build --platform linux/amd64 --file containers/Dockerfile --tag gmsfem-dolfinx .
