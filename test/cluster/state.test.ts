import { expect, test } from 'vitest'
import { countingJob } from '../support/cluster/counting-job.ts'
import { jobNamed, kubectl, poll, uniqueName, useKafka } from '../support/cluster/jobs.ts'

const kafka = useKafka()
const SLOW = { timeout: 60_000, interval: 500 }

const RUNNING_COUNT = `import { defineJob } from 'millrace'
export default defineJob(({ source }) => {
  source('lines').mapToPair((record) => [record.value, 1])
    .updateStateByKey((ones, count = 0) => count + ones.length)
    .foreachBatch(async (batch) => console.log('totals', (await batch.collect()).sort().join(' ')))
})`

const deletePods = (job, role, ...flags) =>
  kubectl('delete', 'pods', '-l', `millrace.dev/job=${job.name},millrace.dev/role=${role}`, ...flags)

test('state outlives all the pods of its job', async () => {
  const job = jobNamed(uniqueName('state'))
  await kafka.createTopic(job.name)
  await kafka.send(job.name, ['a', 'b', 'a'])
  await job.apply({ code: { inline: RUNNING_COUNT } })
  await expect.poll(() => job.output(), SLOW).toContain('totals a,2 b,1')

  await deletePods(job, 'executor')
  await deletePods(job, 'driver')
  await kafka.send(job.name, ['a', 'c'])
  await expect.poll(() => job.output(), SLOW).toContain('totals a,3 b,1 c,1')
})

test('a folder without a volume is refused', async () => {
  const job = jobNamed(uniqueName('no-claim'))
  await job.apply({ state: { store: 'Folder' } })
  expect((await job.until('Stalled', 'InvalidSpec')).message).toContain('spec.state.claimName')
})

test("a deleted driver's replacement lets it finish a long batch, and so repeats nothing", async () => {
  const job = await countingJob(kafka, 'handover')
  // An exactly-once output would hide a second run of the batch, and the log does not.
  const slowAtFirst = `source('lines').foreachBatch(async (batch) => {
    for (const { value } of await batch.collect())
      if (value === '0') console.log('got the first'), await new Promise((resolve) => setTimeout(resolve, 12_000))
  })`
  await job.change({ code: job.codeOf('v1', '', slowAtFirst) })
  await expect.poll(() => job.output(), SLOW).toContain('got the first')
  const [{ metadata: deleted }] = await job.pods('driver')
  await deletePods(job, 'driver', '--wait=false')
  await poll(async () => (await job.status()).progress.pod !== deleted.name)
  await job.keepsUp()
  expect((await job.output()).match(/got the first/g)).toHaveLength(1)
  expect(await job.checkOutput()).toEqual(['v1'])
})
