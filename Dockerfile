FROM python:3.13-slim AS build
RUN apt-get update && apt-get install --yes --no-install-recommends g++
WORKDIR /src
COPY pyproject.toml setup.py README.md ./
COPY engine engine
COPY stream stream
RUN python -m venv /opt/knapstream && /opt/knapstream/bin/pip install --no-cache-dir .

FROM python:3.13-slim
COPY --from=build /opt/knapstream /opt/knapstream
RUN useradd --uid 10001 --create-home knapstream
USER 10001
WORKDIR /home/knapstream
ENV PATH=/opt/knapstream/bin:$PATH
ENTRYPOINT ["knapstream"]
CMD ["--help"]
