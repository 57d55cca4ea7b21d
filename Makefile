PYTHON ?= python3
BIN := .venv/bin
export FILE CARD

.PHONY: demo card test test-system lint mutants bench bench-files starter clean

# The edge install alone: no TensorFlow.
demo: .venv-edge/ready
	@.venv-edge/bin/glucast demo $${FILE:+"$$FILE"}

# CARD is the card's boot folder, if it is not found by itself.
card: .venv-card/ready
	@.venv-card/bin/glucast card $${CARD:+"$$CARD"} $(OPTIONS)

test: .venv/ready .venv-tflite/ready
	$(BIN)/pytest -n 2 --dist worksteal

test-system: .venv/ready .venv-tflite/ready
	$(BIN)/pytest -m system -n 2 --dist loadfile

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

mutants: .venv/ready
	$(BIN)/python -m tools.mutants

bench: .venv/ready
	$(BIN)/python -m tools.bench

bench-files: .venv/ready
	$(BIN)/python -m tools.bench_importers

# DATA holds the folders azt1d, azt1d-full, brist1d, t1d-uom, shanghai and hupa-ucm.
starter: .venv/ready
	$(BIN)/python -m tools.build_starter "$(DATA)"

clean:
	rm -rf .venv .venv-card .venv-edge .venv-tflite build

.venv/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[train,dev]"
	touch $@

.venv-edge/ready: pyproject.toml
	$(PYTHON) -m venv .venv-edge
	.venv-edge/bin/pip install --quiet --editable .
	touch $@

# Only what `glucast card` needs, which unlike the interpreter exists for every computer.
.venv-card/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-card
	.venv-card/bin/pip install --quiet --no-deps --constraint constraints.txt --editable . click pyyaml segno
	touch $@

# The 32-bit Pi's interpreter, which every bundle must also load in. It exists for Python 3.11 on Linux only;
# elsewhere the tests that need it are skipped.
.venv-tflite/ready:
	$(PYTHON) -m venv .venv-tflite
	.venv-tflite/bin/pip install --quiet "numpy<2" \
		"tflite-runtime==2.14.0; python_version == '3.11' and sys_platform == 'linux'"
	touch $@
