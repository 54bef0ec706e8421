# One image for the operator, drivers and executors.
# test/support/cluster/images.ts assembles the same files without Docker; change the two together.
FROM node:24-slim AS build
WORKDIR /opt/millrace
COPY package.json package-lock.json .npmrc tsconfig.json ./
# No install scripts: the only one fetches Node 24, which the base image has.
RUN npm ci --ignore-scripts
COPY bin bin
COPY src src
COPY scripts/build.ts scripts/
RUN node scripts/build.ts && npm prune --omit=dev --ignore-scripts

FROM node:24-slim
COPY LICENSE package.json /opt/millrace/
COPY --from=build /opt/millrace/node_modules /opt/millrace/node_modules
COPY --from=build /opt/millrace/bin /opt/millrace/bin
COPY --from=build /opt/millrace/dist /opt/millrace/dist
# Left empty for the modules of images built on this one.
WORKDIR /app
# A number, so that the kubelet can verify runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["node", "/opt/millrace/bin/millrace.js"]
