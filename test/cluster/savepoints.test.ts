import { expect, test } from 'vitest'
import { committedValues } from '../../dev/cluster/kafka-client.ts'
import { countingJob } from '../support/cluster/counting-job.ts'
import {
  cluster,
  codeOf,
  get,
  jobNamed,
  kubectl,
  poll,
  sharedClaim,
  uniqueName,
  useKafka,
} from '../support/cluster/jobs.ts'
import { holderOf, holderOfRights, throughTunnel } from '../support/cluster/kubeconfigs.ts'
import { Command, runToEnd, texts } from '../support/job.ts'

const kafka = useKafka()
const millrace = (...args) => runToEnd(args, { env: cluster.env })
const untilNoPodInspects = () =>
  poll(async () => (await kubectl('get', 'pods', '-l', 'millrace.dev/inspects', '-o', 'name')) === '')
const ascending = (numbers) => numbers.map(Number).sort((a, b) => a - b)
const rowsOf = async (topic) => (await committedValues(cluster, topic)).map((line) => line.split(','))

/** From some point on, each key's numbers must have their places among that key's as their counts. */
function expectExactTail(rows, sent) {
  for (const ofKey of Map.groupBy(rows, ([value]) => value % 7).values()) {
    const total = texts(0, sent).filter((value) => value % 7 === ofKey[0][0] % 7).length
    expect(ascending(ofKey.map(([, count]) => count))).toEqual(
      ofKey.map((_, index) => total - ofKey.length + index + 1),
    )
  }
  expect(new Set(rows.map(([value]) => value)).size).toBe(rows.length)
}

test('a savepoint under load starts a second job with a migration, and the first goes back to it', async () => {
  const first = await countingJob(kafka, 'origin')
  const state = await sharedClaim(first.name)
  await first.change({ state, savepoints: { url: '/var/lib/millrace/savepoints' } })
  await first.keepsUp()
  const lives = await first.lives()
  const { url } = JSON.parse((await millrace('savepoint', first.name, '-o', 'json')).stdout)
  expect([await first.lives(), (await first.status()).progress.savepoints]).toMatchObject([lives, [{ url }]])

  const second = jobNamed(uniqueName('fork'))
  await kafka.createTopic(second.name)
  const code = codeOf(`source('lines').map(({ value }) => [Number(value) % 7, value])
    .mapWithState((key, value, state) => (state.update({ count: state.getOption().count + 1 }), [value, state.get().count].join()),
      { name: 'seen', version: 2, migrate: (count) => ({ count }) })
    .toKafka('${second.name}', (value) => ({ value }))`)
  await second.apply({ code, state, restoreFrom: url, sources: first.manifest().spec.sources })
  await first.commitsMore()
  await first.change({ code: first.codeOf('v2'), reset: { token: 'back', savepoint: url } })
  await first.reports({ lastReset: 'back' })
  const sent = await first.endFeed()
  await second.reports({ progress: { lag: 0 } })
  await poll(async () => (await rowsOf(second.name)).some(([value]) => Number(value) === sent - 1))

  const [again, forked] = [
    (await rowsOf(`${first.name}-out`)).filter((row) => row[2] === 'v2'),
    await rowsOf(second.name),
  ]
  for (const rows of [again, forked]) expectExactTail(rows, sent)
  expect(ascending(forked.map(([value]) => value))).toEqual(ascending(again.map(([value]) => value)))
  expect(again.length).toBeLessThan(sent)

  await millrace('suspend', second.name)
  const shown = await Promise.all([first, second].map(({ name }) => millrace('state', name, 'seen', '--key', '0')))
  expect(shown.map(({ printed }) => printed)).toEqual([
    [{ key: 0, value: Math.ceil(sent / 7) }],
    [{ key: 0, value: { count: Math.ceil(sent / 7) } }],
  ])
  await untilNoPodInspects()
})

test('a savepoint is awaited through lost connections, and state is refused without the right to exec', async () => {
  const job = await countingJob(kafka, 'guarded')
  await job.change({ state: await sharedClaim(job.name), savepoints: { url: '/var/lib/millrace/savepoints' } })
  await job.keepsUp()
  const { tunnel, env } = await throughTunnel()
  const command = new Command(['savepoint', job.name, '-o', 'json'], { env })
  await poll(async () => (await get('ksj', job.name)).spec.savepoints.token, { intervalMs: 20 })
  tunnel.cut(3)
  expect([await command.exited, command.stderr]).toEqual([0, ''])
  expect((await job.status()).progress.savepoints).toMatchObject([{ url: JSON.parse(command.stdout).url }])

  const users = [
    await holderOf('--clusterrole=view'),
    await holderOfRights('get,create,delete', 'pods,deployments,kafkastreamjobs'),
  ]
  const refused = await Promise.all(users.map((env) => runToEnd(['state', job.name, 'seen'], { env })))
  for (const each of refused)
    expect(each).toMatchObject({ code: 1, stdout: '', stderr: expect.stringMatching(/right to create .*pods\/exec/) })
  await untilNoPodInspects()
})

test("state of twice an executor's memory limit does not get it killed", async () => {
  const job = jobNamed(uniqueName('large'))
  const keys = texts(0, 30_000)
  await kafka.createTopic(job.name, 1)
  await kafka.send(job.name, keys)
  const code = codeOf(`source('lines').map(({ value }) => [value, 1])
    .mapWithState((key, value, state) => (state.update({ count: (state.getOption()?.count ?? 0) + 1, pad: key.padEnd(20_000) }), 'n' + state.get().count))
    .countByValue().print()`)
  await job.apply({ code, executors: { replicas: 1, resources: { limits: { memory: '300Mi' } } } })
  await job.counted({ n1: keys.length })
  await kafka.send(
    job.name,
    keys.filter((key) => key % 10 === 0),
  )
  await job.counted({ n1: keys.length, n2: keys.length / 10 })
  expect(await job.lives('executor')).toEqual([expect.stringMatching(/#0$/)])
  expect(await job.output()).not.toMatch(/CoreCrashed|was lost/)
})
