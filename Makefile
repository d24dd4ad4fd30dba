PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
# Two workers of one thread each. Without cached bytecode, each process that a test starts would compile the package.
PYTEST := PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder

.PHONY: install test test-quick docs demo bench gpu-check lowest lint

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -m varsfusi.kernels.loading
	touch $@

test: install
	$(PYTEST) $(PYTEST_ARGS)

# The tests that are marked `quick`. Every package has some, and none needs a browser.
test-quick: install
	$(PYTEST) -m quick $(PYTEST_ARGS)

# A broken link, or a page that the contents lack, fails the build.
docs: install
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees --fresh-env . site
	@echo "The manual is site/index.html"

demo: install
	$(BIN)/varsfusi train model=varsfusi data=multimice output_dir=outputs/demo/training cache_dir=outputs/demo/cache $(DEMO_ARGS)
	$(BIN)/varsfusi evaluate data=multimice weights=outputs/demo/training output_dir=outputs/demo cache_dir=outputs/demo/cache $(DEMO_ARGS)
	rm -r outputs/demo/cache

bench: install
	$(BIN)/python -m scripts.speed $(BENCH_ARGS)

gpu-check: install
	$(BIN)/python -m scripts.gpu_check $(GPU_ARGS)

# The lowest version of each dependency that pyproject.toml allows, in an environment of its own.
lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable ".[app,onnx,slurm]"
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --constraint constraints.txt pytest hypothesis nbclient
	OMP_NUM_THREADS=1 .venv-lowest/bin/pytest -m lowest --ignore tests/app $(PYTEST_ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
