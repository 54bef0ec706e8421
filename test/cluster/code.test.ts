import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { MILLRACE_IMAGE } from '../../dev/cluster/cluster.ts'
import { cluster, create, EXAMPLE, get, jobNamed, kubectl, uniqueName, useKafka } from '../support/cluster/jobs.ts'

const kafka = useKafka()

/** The word count, with `expression` as each word's key. */
const countBy = (expression) => EXAMPLE.spec.code.inline.replace('[word, 1]', () => `[${expression}, 1]`)

async function jobWithInput(prefix, lines) {
  const job = jobNamed(uniqueName(prefix))
  await kafka.createTopic(job.name)
  await kafka.send(job.name, lines)
  return job
}

test('code from a ConfigMap is waited for, run, and followed when it changes', async () => {
  const job = await jobWithInput('from-map', ['a b a'])
  const name = `${job.name}-code`
  const configMap = (data) => ({ apiVersion: 'v1', kind: 'ConfigMap', metadata: { name }, data })
  await job.apply({ code: { configMapRef: { name, key: 'job.ts' } } })
  expect((await job.until('Stalled', 'CodeNotFound')).message).toContain('spec.code.configMapRef.name')

  await create(configMap({ 'job.ts': countBy('word') }))
  await job.counted({ a: 2, b: 1 })

  const { revision } = await job.status()
  await cluster.apply(configMap({ 'job.ts': countBy('word.toUpperCase()') }))
  await expect.poll(async () => (await job.status()).revision, { timeout: 10_000, interval: 500 }).not.toBe(revision)
  await job.until('Ready')
  await kafka.send(job.name, ['c'])
  await job.counted({ a: 2, b: 1, C: 1 })

  const lives = await job.lives('driver')
  await job.apply({ code: { configMapRef: { name, key: 'jobs.ts' } }, checkpoint: { deletionPolicy: 'Delete' } })
  expect((await job.until('Stalled', 'CodeNotFound')).message).toMatch(/configMapRef\.key.*one of: job\.ts/)
  const owner = ['-o', 'jsonpath={.metadata.ownerReferences[0].name}']
  expect(await kubectl('get', `configmap/${job.name}-checkpoint`, ...owner)).toBe(job.name)
  expect(await job.lives('driver')).toEqual(lives)
})

test('code runs by path from an image built on the Millrace image, with the files that it imports', async () => {
  const job = await jobWithInput('by-path', ['a b a'])
  const app = mkdtempSync(join(tmpdir(), 'millrace-app-'))
  onTestFinished(() => rmSync(app, { recursive: true }))
  writeFileSync(join(app, 'shout.ts'), "export const shout = (word: string) => word + '!'\n")
  writeFileSync(join(app, 'job.ts'), `import { shout } from './shout.ts'\n${countBy('shout(word)')}`)
  const image = `localhost/${job.name}:1`
  await cluster.provider.loadDerived(image, MILLRACE_IMAGE, app)

  await job.apply({ image, code: { path: 'job.ts' } })
  await job.counted({ 'a!': 2, 'b!': 1 })
})

test('variables reach both pods literally, and a Secret is copied nowhere', async () => {
  const job = await jobWithInput('env', ['a'])
  await create({ apiVersion: 'v1', kind: 'Secret', metadata: { name: job.name }, stringData: { word: 'swordfish' } })
  const env = [
    { name: 'HIDDEN', valueFrom: { secretKeyRef: { name: job.name, key: 'word' } } },
    { name: 'PLAIN', value: '$(HIDDEN)$$' },
  ]
  const both = 'process.env.HIDDEN + process.env.PLAIN'
  await job.apply({ env, code: { inline: `${countBy(both)}\nconsole.log('loaded with', ${both})` } })

  await job.counted({ 'swordfish$(HIDDEN)$$': 1 })
  expect(await job.output()).toContain('loaded with swordfish$(HIDDEN)$$')
  expect(JSON.stringify(await get('ksj,configmaps,deployments'))).not.toContain('swordfish')
})

test('an error in the code fails the job with its line, and corrected code goes on from there', async () => {
  const job = await jobWithInput('broken', ['a'])
  await job.apply({ code: { inline: countBy('word.missing.field') } })
  expect((await job.until('Stalled')).message).toContain('spec.code.inline:6')

  await job.apply()
  await job.until('Ready')
  await expect
    .poll(() => kubectl('logs', `deployment/${job.name}-driver`), { timeout: 30_000, interval: 500 })
    .toContain('(a,1)')
})
