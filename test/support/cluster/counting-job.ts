import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished } from 'vitest'
import { committedValues } from '../../../dev/cluster/kafka-client.ts'
import { texts } from '../job.ts'
import { cluster, codeOf, get, jobNamed, manifestOf, poll, uniqueName } from './jobs.ts'

const KEYS = 7
const PATIENT = { timeoutMs: 240_000 }

/**
 * An exactly-once job that is fed numbers without a pause. Each goes through a shuffle and keyed state, and comes out
 * with its key's count so far and the version of the code.
 */
export async function countingJob(kafka, prefix) {
  const job = jobNamed(uniqueName(prefix))
  const out = `${job.name}-out`
  await Promise.all([kafka.createTopic(job.name), kafka.createTopic(out)])
  const feed = feedNumbers(kafka, job.name)
  /** `step` is one more operator, such as one that makes batches slow, and `beside` is any other code. */
  const codeFor = (version, step = '', beside = '') =>
    codeOf(`${beside}\nsource('lines')${step}.map(({ value }) => [Number(value) % ${KEYS}, value])
      .mapWithState((key, value, state) => (state.update((state.getOption() ?? 0) + 1), [value, state.get(), '${version}'].join()), { name: 'seen' })
      .toKafka('${out}', (value) => ({ value }))`)
  let spec = { code: codeFor('v1') }
  const checkpoint = async () => JSON.parse((await get('configmap', `${job.name}-checkpoint`)).data['checkpoint.json'])
  // Where the checkpoint is in another store, this holds for a job with one driver so far.
  const committed = async () => {
    const stored = await checkpoint()
    if (stored.movedTo) return (await job.status()).progress.records
    return Object.values(stored.sources[0].topics[0].offsets).reduce((sum, offset) => sum + offset)
  }
  const commitsMore = (sent = feed.sent) => poll(async () => (await committed()) > sent, PATIENT)
  /** Returns how many numbers were sent, once all are committed. */
  const endFeed = async () => {
    await feed.stop()
    await commitsMore(feed.sent - 1)
    return feed.sent
  }
  return {
    ...job,
    endFeed,
    /** Sends the next `count` numbers, after the feed has ended. */
    send: feed.send,
    codeOf: codeFor,
    checkpoint,
    commitsMore,
    /** The manifest with these changes, which later ones build on. */
    manifest: (more) => manifestOf(job.name, (spec = { ...spec, ...more })),
    change: (more) => job.apply((spec = { ...spec, ...more })),
    keepsUp: async (type = 'Ready') => {
      await job.until(type, undefined, PATIENT)
      await commitsMore()
    },
    /** Ends the feed, expects each number once and no count missed, and returns the versions that wrote. */
    async checkOutput() {
      await endFeed()
      const rows = (await committedValues(cluster, out)).map((line) => line.split(','))
      const ascending = (numbers) => numbers.map(Number).sort((a, b) => a - b)
      expect(ascending(rows.map(([value]) => value))).toEqual(Array.from({ length: feed.sent }, (_, index) => index))
      for (const ofKey of Map.groupBy(rows, ([value]) => value % KEYS).values())
        expect(ascending(ofKey.map(([, count]) => count))).toEqual(ofKey.map((_, index) => index + 1))
      return [...new Set(rows.map(([, , version]) => version))].sort((a, b) => a.localeCompare(b))
    },
  }
}

function feedNumbers(kafka, topic) {
  const feed = { sent: 0, isOn: true }
  feed.send = async (count) => {
    await kafka.send(topic, texts(feed.sent, feed.sent + count))
    feed.sent += count
  }
  const done = (async () => {
    for (; feed.isOn; await sleep(200)) await feed.send(4)
  })()
  feed.stop = () => ((feed.isOn = false), done)
  onTestFinished(feed.stop)
  return feed
}
