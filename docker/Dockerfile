# From the project's root: docker build -f docker/Dockerfile -t spillwatch .
FROM python:3.11-slim AS build
COPY pyproject.toml constraints.txt README.md /source/
COPY spillwatch /source/spillwatch
RUN python -m venv /opt/spillwatch && /opt/spillwatch/bin/pip install --no-cache-dir \
        --constraint /source/constraints.txt /source
COPY docker/spillwatch /opt/spillwatch/bin/spillwatch
# Kernels for each level of processor, as far as this one can run them.
RUN export PATH=/opt/spillwatch/bin:$PATH && for level in generic x86-64-v3 x86-64-v4; do \
        mkdir -p /opt/spillwatch/kernels/$level && spillwatch compile || exit 1; \
    done && find /opt/spillwatch/kernels -type d -empty -delete && chmod -R a+rX /opt/spillwatch

FROM python:3.11-slim
COPY --from=build /opt/spillwatch /opt/spillwatch
RUN useradd --uid 10001 --user-group --home-dir /workspace --create-home spillwatch
ENV PATH=/opt/spillwatch/bin:$PATH
USER 10001:10001
WORKDIR /workspace
VOLUME /workspace
EXPOSE 9787
HEALTHCHECK --start-period=60s CMD ["python", "-c", \
    "import urllib.request as r; r.urlopen('http://127.0.0.1:9787/livez', timeout=5)"]
ENTRYPOINT ["spillwatch"]
CMD ["serve"]
