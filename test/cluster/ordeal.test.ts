import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { MILLRACE_IMAGE, nodeNames } from '../support/cluster/cluster.ts'
import { cluster, codeOf, get, jobNamed, kubectl, poll, uniqueName, useKafka } from '../support/cluster/jobs.ts'
import { committedValues } from '../support/cluster/kafka-client.ts'
import { killLeader, upgradeChart } from '../support/cluster/operator.ts'

const kafka = useKafka()
const KEYS = 7
const SPREAD = { topologyKey: 'kubernetes.io/hostname', whenUnsatisfiable: 'ScheduleAnyway' }
const PATIENT = { timeoutMs: 240_000 }

/** Each number goes through a shuffle and keyed state, and comes out with its key's count so far. */
const versionOf = (out, version) =>
  codeOf(`source('lines').map(({ value }) => [Number(value) % ${KEYS}, value])
    .mapWithState((key, value, state) => (state.update((state.getOption() ?? 0) + 1), [value, state.get(), '${version}'].join()), { name: 'seen' })
    .toKafka('${out}', (value) => ({ value }))`)

function feedNumbers(topic) {
  const feed = { sent: 0, isOn: true }
  const done = (async () => {
    for (; feed.isOn; await sleep(200)) {
      await kafka.send(
        topic,
        [0, 1, 2, 3].map((step) => String(feed.sent + step)),
      )
      feed.sent += 4
    }
  })()
  feed.stop = () => ((feed.isOn = false), done)
  onTestFinished(feed.stop)
  return feed
}

test('an exactly-once job loses and repeats nothing through all that a cluster does to it', {
  timeout: 900_000,
}, async () => {
  const spare = (await nodeNames(cluster))[2]
  const job = jobNamed(uniqueName('ordeal'))
  const out = `${job.name}-out`
  await Promise.all([kafka.createTopic(job.name), kafka.createTopic(out)])
  const feed = feedNumbers(job.name)
  const preference = { matchFields: [{ key: 'metadata.name', operator: 'In', values: [spare] }] }
  const affinity = { nodeAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, preference }] } }
  const podTemplate = { spec: { affinity, topologySpreadConstraints: [{ ...SPREAD, maxSkew: 9 }] } }
  let spec = {
    code: versionOf(out, 'v1'),
    rollbackOnFailure: true,
    driver: { podTemplate },
    executors: { replicas: 2, podTemplate },
  }
  const change = (more) => job.apply((spec = { ...spec, ...more }))
  const committed = async () => {
    const { sources } = JSON.parse((await get('configmap', `${job.name}-checkpoint`)).data['checkpoint.json'])
    return Object.values(sources[0].topics[0].offsets).reduce((sum, offset) => sum + offset)
  }
  const keepsUp = async (type = 'Ready') => {
    await job.until(type, undefined, PATIENT)
    const { sent } = feed
    await poll(async () => (await committed()) > sent, PATIENT)
  }
  const rolesOnSpare = async () =>
    new Set(
      (await job.pods())
        .filter((pod) => pod.spec.nodeName === spare && !pod.metadata.deletionTimestamp)
        .map((pod) => pod.metadata.labels['millrace.dev/role']),
    )

  await change()
  await keepsUp()
  expect(await rolesOnSpare()).toEqual(new Set(['driver', 'executor']))
  onTestFinished(() => kubectl('uncordon', spare))
  await kubectl('drain', spare, '--delete-emptydir-data', '--timeout=2m')
  await keepsUp()
  await kubectl('uncordon', spare)

  await change({ suspend: true })
  await job.until('Ready', 'Suspended')
  await change({ suspend: false })
  await keepsUp()

  expect(await rolesOnSpare()).toEqual(new Set(['driver', 'executor']))
  onTestFinished(() => cluster.provider.setLink(spare, true))
  await cluster.provider.setLink(spare, false)
  await poll(async () => (await rolesOnSpare()).size === 0, PATIENT)
  await keepsUp()
  await cluster.provider.setLink(spare, true)
  await poll(async () => (await job.pods()).length === 3, PATIENT)
  await keepsUp()

  for (const replicas of [3, 1]) {
    await change({ executors: { replicas, podTemplate } })
    await job.reports({ progress: { executors: replicas } })
    await keepsUp()
  }

  await change({ code: versionOf(out, 'v2') })
  await keepsUp()
  const { revision } = await poll(async () => {
    const status = await job.status()
    return status.lastGoodRevision === status.revision && status
  })

  await change({ code: { inline: versionOf(out, 'bad').inline.replace('Number(value)', 'value.no.such') } })
  expect((await job.until('Stalled', 'RolledBack')).message).toContain('UserCodeError')
  await keepsUp('Stalled')
  expect((await job.status()).revision).toBe(revision)
  await change({ code: versionOf(out, 'v2') })
  await keepsUp()

  const lives = await job.lives()
  await killLeader()
  await keepsUp()
  expect(await job.lives()).toEqual(lives)

  const app = mkdtempSync(join(tmpdir(), 'millrace-app-'))
  onTestFinished(() => rmSync(app, { recursive: true }))
  await cluster.provider.loadDerived('localhost/millrace:next', MILLRACE_IMAGE, app)
  await upgradeChart('image.tag=next')
  await poll(async () => (await job.pods()).every((pod) => pod.spec.containers[0].image === 'localhost/millrace:next'))
  await keepsUp()

  await feed.stop()
  await poll(async () => (await committed()) === feed.sent)
  const rows = (await committedValues(cluster, out)).map((line) => line.split(','))
  const ascending = (numbers) => numbers.map(Number).sort((a, b) => a - b)
  expect(ascending(rows.map(([value]) => value))).toEqual(Array.from({ length: feed.sent }, (_, index) => index))
  for (const ofKey of Map.groupBy(rows, ([value]) => value % KEYS).values())
    expect(ascending(ofKey.map(([, count]) => count))).toEqual(ofKey.map((_, index) => index + 1))
  expect(new Set(rows.map(([, , version]) => version))).toEqual(new Set(['v1', 'v2']))
})
