FROM python:3.12-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv --without-pip /opt/submgr && pip --python /opt/submgr/bin/python install --no-cache-dir \
    --constraint constraints.txt .

FROM python:3.12-slim
COPY --from=build /opt/submgr /opt/submgr
ENV PATH=/opt/submgr/bin:$PATH PYTHONUNBUFFERED=1
USER 65532:65532
EXPOSE 8088 8080 4560 4561
ENTRYPOINT ["submgr"]
CMD ["run"]
