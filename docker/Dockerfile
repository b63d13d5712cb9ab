# From the repository's root: docker build --file docker/Dockerfile --tag fxladder .
FROM python:3.11-slim-trixie AS base
# Kernels for any CPU of this architecture: numba would compile again on one unlike the builder's.
ENV NUMBA_CPU_NAME=generic

FROM base AS build
WORKDIR /src
COPY LICENSE README.md constraints.txt pyproject.toml ./
COPY engine engine
COPY examples/fix_client.py examples/
COPY ops/clients.toml ops/providers.toml ops/
COPY ops/kafka ops/kafka
RUN python -m venv --without-pip /opt/fxladder \
    && pip --python /opt/fxladder/bin/python install \
        --no-cache-dir --no-compile --constraint constraints.txt .
COPY docker/warm.py ./
# The libraries' own tests are dead weight. The bytecode ignores file times, which builders rewrite.
# Files keep the modes that the builder's umask gave them, and the image's user owns none of them.
RUN find /opt/fxladder -type d -name tests -prune -exec rm -r {} + \
    && python -m compileall -q -j 0 --invalidation-mode unchecked-hash /opt/fxladder/lib \
    && /opt/fxladder/bin/python warm.py \
    && mkdir /opt/archive \
    && chmod -R u=rwX,go=rX /opt/fxladder

FROM base
COPY --from=build /opt/fxladder /opt/fxladder
# A new volume takes its owner from the folder that it is mounted on.
COPY --from=build --chown=10001:10001 /opt/archive /opt/archive
ENV PATH=/opt/fxladder/bin:$PATH
USER 10001:10001
ENTRYPOINT ["fxladder"]
CMD ["--help"]
