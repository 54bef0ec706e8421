import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { CONFIG_MAPS, CONTROLLER_REVISIONS, DEPLOYMENTS } from '../../../src/kubernetes/resources.ts'
import { toLiveChild } from '../../../src/operator/children/live-child.ts'
import { render } from '../../../src/operator/render/render.ts'
import { versionOf } from '../../../src/operator/render/version.ts'
import { fallbackVersion } from '../../../src/operator/rollout/choice.ts'

const FOLDER = 'test/fixtures/stored-snapshots'
const JOB = {
  metadata: { namespace: 'ns', name: 'job', uid: 'uid' },
  spec: {
    kafka: { params: { 'bootstrap.servers': 'kafka:9092' } },
    sources: [{ name: 'in', subscribe: ['in'] }],
    code: { inline: 'code' },
    rollbackOnFailure: true,
  },
}
const replicas = { driver: 1, executor: 1 }

const manifestsOf = (resource, facts) =>
  render(JOB, { replicas, ...facts }).flatMap((child) => (child.resource === resource ? [child.manifest] : []))

/** The ControllerRevision that is kept for a rollback, and the Deployments that it stands for. */
function record() {
  const code = { kind: 'text', text: 'code', label: 'spec.code.inline', firstLine: 1 }
  const version = versionOf(JOB, { image: 'earlier', code })
  const [snapshot] = manifestsOf(CONTROLLER_REVISIONS, { version, fallback: version })
  return JSON.stringify({ revision: version.revision, snapshot, deployments: manifestsOf(DEPLOYMENTS, { version }) })
}

function expectToRollBack(sample) {
  const { revision, snapshot, deployments } = JSON.parse(sample)
  const kept = new Map([
    [CONFIG_MAPS, {}],
    [CONTROLLER_REVISIONS, toLiveChild(snapshot)],
  ])
  const children = { get: (resource, name) => (name === snapshot.metadata.name ? kept.get(resource) : undefined) }
  const version = fallbackVersion(children, JOB.metadata.name, revision, undefined)
  const essence = ({ metadata, spec }) => [metadata.labels, metadata.annotations, spec.template]
  expect(manifestsOf(DEPLOYMENTS, { version }).map(essence)).toMatchObject(deployments.map(essence))
}

test.for(readdirSync(FOLDER))('a job rolls back to the pods that %s holds', (file) => {
  expectToRollBack(readFileSync(join(FOLDER, file), 'utf8'))
})

// KEEP_SAMPLES=1 records one for this version. It never replaces a sample.
test('a new snapshot opens too', () => {
  const sample = record()
  expectToRollBack(sample)
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'))
  if (process.env.KEEP_SAMPLES) writeFileSync(join(FOLDER, `${version}.json`), `${sample}\n`, { flag: 'wx' })
})
