import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { API_VERSION, KIND } from '../../../src/spec/schema.ts'
import { scratch } from '../../support/job.ts'

const inline = `import { defineJob } from 'millrace'
export default defineJob(({ source }) => {
  const pairs = (name) => source(name).mapToPair(({ key, value }) => [key, value])
  pairs('orders').joinTable(pairs('customers').toTable()).print()
})`
const secret = { name: 'kafka', key: 'value' }
const resetTo = (policy) => ({ kafka: { params: { 'auto.offset.reset': policy } } })

it.each([
  ['no settings', {}, true],
  ['auto.offset.reset: latest', resetTo('latest'), true],
  [
    'a password in a Secret',
    { kafka: { sasl: { mechanism: 'PLAIN', username: 'ann', passwordSecretRef: secret } } },
    true,
  ],
  ['auto.offset.reset: earliest', resetTo('earliest'), false],
  ['auto.offset.reset in a variable', resetTo('${env:RESET}'), false],
  ['a file of properties', { kafka: { paramsFrom: [{ secretKeyRef: secret }] } }, false],
])('warns of a table only if its source is known to start at latest: %s', (_, settings, isWarned) => {
  const sources = [
    { name: 'orders', subscribe: ['orders'] },
    { name: 'customers', subscribe: ['customers'], ...settings },
  ]
  const spec = { kafka: { params: { 'bootstrap.servers': 'localhost:9092' } }, sources, code: { inline } }
  const folder = scratch({
    'job.yaml': JSON.stringify({ apiVersion: API_VERSION, kind: KIND, metadata: { name: 'join' }, spec }),
  })
  const { stdout, stderr } = spawnSync(process.execPath, ['bin/millrace.js', 'validate', join(folder, 'job.yaml')], {
    encoding: 'utf8',
  })
  expect(stdout).toMatch(/join is valid\n$/)
  expect(stderr.includes('will lack what the source customers held')).toBe(isWarned)
})
