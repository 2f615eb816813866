FROM python:3.12-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv --without-pip /opt/submgr && pip --python /opt/submgr/bin/python install --no-cache-dir \
    --constraint constraints.txt .

FROM python:3.12-slim
LABEL org.opencontainers.image.title="submgr-operator" \
      org.opencontainers.image.version="0.2.0" \
      org.opencontainers.image.description="O-RAN Subscription Manager and A1 policy service as Kubernetes operators" \
      org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /opt/submgr /opt/submgr
ENV PATH=/opt/submgr/bin:$PATH PYTHONUNBUFFERED=1
# A number, so that Kubernetes can see that it is not root. Any other uid works too.
USER 65532:65532
EXPOSE 8088 8080 4560 4561
ENTRYPOINT ["submgr"]
CMD ["run"]
