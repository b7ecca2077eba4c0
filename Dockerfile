# Any image with Node 24, npm and a shell can build, and any with `node` on its PATH can run. Alpine is the default
# because its `ip` lets /networks show peers, and the addresses of interfaces that are down.
ARG BUILD_IMAGE=node:24-alpine
ARG RUNTIME_IMAGE=node:24-alpine

FROM ${BUILD_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
# Without --ignore-scripts, `prepare` would compile before the sources are here. No dependency needs a script.
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY build.js tsconfig*.json ./
COPY src src
RUN npm run build \
  && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && mkdir bin && ln -s /app/dist/main.js bin/infrabin \
  && chmod -R a+rX,go-w package.json node_modules dist bin

# No RUN in this stage: .ci/release builds it for other CPUs without emulation.
FROM ${RUNTIME_IMAGE}
LABEL org.opencontainers.image.title="infrabin" \
  org.opencontainers.image.description="A backend for testing probes, networks, ingresses and service meshes"
ENV NODE_ENV=production
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/package.json ./
COPY --from=build /app/dist dist
# For `kubectl exec` and `kubectl debug`, which replace the entrypoint.
COPY --from=build /app/bin /usr/local/bin
# A number, because the kubelet cannot tell whether a name is root.
USER 65532:65532
EXPOSE 8080
# Left alone, V8 makes its young heap too small under a memory limit and too large under none (docs/performance.md).
# No shell or npm in between, so that node is PID 1 and gets SIGTERM. Arguments are infrabin's own.
ENTRYPOINT ["node", "--max-semi-space-size=16", "/app/dist/main.js"]
CMD ["serve"]
