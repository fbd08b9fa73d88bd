#!/usr/bin/env bash
# Make .venv hold bsrcontrol and its tools, on top of a DOLFINx that is already importable or else
# with the community wheel. Nothing outside .venv is changed. Set PYTHON to choose the interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."

stamp=.venv/built-from.toml
is_recent='import sys; assert sys.version_info >= (3, 12)'
has_dolfinx="$is_recent; import mpi4py.MPI, dolfinx
assert tuple(map(int, dolfinx.__version__.split('.')[:2])) >= (0, 11)"

# Print the first of the interpreters on standard input that can run the code.
first_to_run() {
  while read -r python; do
    if "$python" -c "$1" </dev/null >/dev/null 2>&1; then
      echo "$python"
      return
    fi
  done
}

active_pythons() {
  if [ -n "${PYTHON:-}" ]; then echo "$PYTHON"; else printf '%s\n' python3 python; fi
}

all_pythons() {
  active_pythons
  printf '%s\n' python3.12 python3.13 python3.14
  printf '%s\n' "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python
}

site_packages() {
  .venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))'
}

# Editors cannot follow the folder mapping of pyproject.toml, so they get the package as links.
link_package() {
  rm -rf .venv/links
  mkdir -p .venv/links/bsrcontrol
  ln -s "$PWD"/app/* "$PWD/forms" "$PWD/meshes" .venv/links/bsrcontrol
  echo "$PWD/.venv/links" >"$(site_packages)/bsrcontrol-links.pth"
}

if cmp -s pyproject.toml "$stamp" && .venv/bin/python -c "$has_dolfinx" 2>/dev/null &&
  .venv/bin/bsrcontrol --version >/dev/null 2>&1; then
  link_package
  exit 0
fi

python=$(first_to_run "$has_dolfinx" < <(active_pythons))
if [ -n "$python" ]; then
  echo "Building .venv on the DOLFINx of $(command -v "$python")"
  "$python" -m venv --clear --without-pip .venv
  # --system-site-packages would miss a DOLFINx that itself lives in a virtual environment.
  # mpi4py's wheel would miss an MPI library there too.
  "$python" -P - >"$(site_packages)/inherited.pth" <<'PYTHON'
import glob, sys
for path in filter(None, sys.path):
    print(f"import site; site.addsitedir({path!r})")
for library in sorted(glob.glob(f"{sys.prefix}/lib/libmpi.so.*"))[:1]:
    print(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {library!r})")
PYTHON
  extras=test,lint
else
  python=$(first_to_run "$is_recent; import ensurepip" < <(all_pythons))
  if [ -n "$python" ]; then
    "$python" -m venv --clear .venv
  elif command -v uv >/dev/null; then
    rm -rf .venv
    uv venv --seed --python '>=3.12' .venv
  else
    echo "bsrcontrol needs Python 3.12 or later with venv; none is on PATH or in pyenv." >&2
    echo "Install one, or install uv, or use Docker: see docs/install.md." >&2
    exit 1
  fi
  echo "Building .venv with the community wheel of DOLFINx"
  extras=wheels,test,lint
fi

.venv/bin/python -m pip --version >/dev/null 2>&1 || .venv/bin/python -m ensurepip
.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[$extras]"
# An editable install is searched last, so an inherited bsrcontrol, or any folder of that name,
# would hide this checkout.
echo 'import sys; sys.meta_path.sort(key=lambda finder: "bsrcontrol" not in finder.__module__)' \
  >"$(site_packages)/checkout-first.pth"
if ! .venv/bin/python -c 'import gmsh' 2>/dev/null; then
  echo "note: gmsh does not load, so CAD files cannot be meshed: see docs/install.md." >&2
fi
link_package
cp pyproject.toml "$stamp"
