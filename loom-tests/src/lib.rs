//! The models are in `tests/`. They exist only under `--cfg loom`: run `make test-loom`.
