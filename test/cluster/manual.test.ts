// The manual's commands that need a cluster. `custody.test.ts` has the backup, and `command-line.test.ts` the doctor.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { OPERATOR_NAMESPACE } from '../../dev/cluster/cluster.ts'
import { bucketInPod } from '../support/cluster/bucket.ts'
import { countingJob } from '../support/cluster/counting-job.ts'
import { cluster, exists, jobNamed, kubectl, poll, uniqueName, useKafka } from '../support/cluster/jobs.ts'
import { commandsIn, shellIn, snippetsIn } from '../support/docs.ts'
import { scratch } from '../support/job.ts'

const kafka = useKafka()
const { env } = cluster

test('the commands that watch, steer, profile, save and delete a job work', { timeout: 400_000 }, async () => {
  const job = await countingJob(kafka, 'manual')
  await job.change({ connections: [await bucketInPod('streams')], savepoints: { url: 's3://streams/savepoints' } })
  await job.keepsUp()
  const renamed = {
    ...Object.fromEntries(['word-count', 'my-job', 'orders'].map((name) => [name, job.name])),
    [`sum --key '"ann"'`]: 'seen --key 0',
    '--seconds 20': '--seconds 1',
  }
  const folder = scratch()
  const { run } = shellIn(folder, { env, renamed })
  const [list, describe, suspend, resume, scale, deleteJob, deleteCheckpoint] = commandsIn('operating')
  const about = (page, name) => commandsIn(page).filter((command) => command.includes(` ${name}`))

  expect(await run(list)).toMatch(new RegExp(`${job.name} +Running`))
  expect(await run(describe)).toContain('Conditions:')
  await run(about('monitoring', 'my-job')[0])
  expect(existsSync(join(folder, 'millrace.cpuprofile'))).toBe(true)
  const [save, saveTo, showKey] = about('savepoints', 'orders')
  expect(await run(save)).toContain(`/savepoints/default/${job.name}/`)
  expect(await run(saveTo)).toContain('/before-upgrade')
  expect(await run(showKey)).toMatch(/"key":0,"value":\d+/)

  await run(suspend)
  await job.until('Ready', 'Suspended')
  await run(resume)
  await run(scale)
  await job.reports({ progress: { executors: 3 } })
  expect(await job.checkOutput()).toEqual(['v1'])
  await run(deleteJob)
  await poll(async () => (await job.pods()).length === 0)
  await run(deleteCheckpoint)
  expect(await exists('configmap', `${job.name}-checkpoint`)).toBe(false)
})

test('steps 7 and 8 of the tutorial work, with this cluster for the one that they start', async () => {
  const { name } = jobNamed(uniqueName('shop'))
  await kafka.createTopic(name)
  const folder = scratch({
    'job.ts': snippetsIn('tutorial', 'ts')[0],
    'job.yaml': snippetsIn('tutorial', 'yaml')[0].replace('shop', name).replace('- lines', `- ${name}`),
  })
  const { run, start } = shellIn(folder, { env, renamed: { shop: name } })
  const follow = async (commands) => {
    for (const command of commands) {
      const fed = /feed '(.*)'/.exec(command)?.[1]
      await (fed ? kafka.send(name, [fed]) : run(command))
    }
  }
  const [deploy, kill] = snippetsIn('tutorial', 'sh')
    .filter((text) => text.includes('-- feed'))
    .map((text) => text.trim().split('\n'))

  await follow(deploy)
  await poll(async () => JSON.parse(await run(`${deploy.at(-1)} -o json`)).every(({ lag }) => lag === 0))
  await follow(kill.slice(0, -1))
  await start(kill.at(-1)).shows(snippetsIn('tutorial', 'text').at(-1))
})

test('the operator is removed and installed as the manual says, and a job runs on meanwhile', async () => {
  const job = await countingJob(kafka, 'reinstall')
  await job.change({})
  await job.keepsUp()
  const lives = await job.lives()
  await kafka.createTopic('lines')
  jobNamed('word-count')
  const { run, start } = shellIn('.', { env })
  const [install, ...runExample] = snippetsIn('kubernetes', 'sh')[1].trim().split('\n')

  await run(snippetsIn('gitops', 'sh')[0])
  try {
    await job.commitsMore()
  } finally {
    await run(install)
    onTestFinished(() => kubectl('label', 'ns', OPERATOR_NAMESPACE, 'pod-security.kubernetes.io/enforce=restricted'))
  }
  await start(runExample.join('\n')).shows(/condition met[^]*Time: /)
  expect(await job.lives()).toEqual(lives)
  expect(await job.checkOutput()).toEqual(['v1'])
})
