import { execFile } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { promisify } from 'node:util'
import { expect, it } from 'vitest'
import { useBrowser } from '../support/browser.ts'
import { cluster, countsIn, jobNamed, kubectl, poll, uniqueName, useKafka } from '../support/cluster/jobs.ts'
import { throughTunnel } from '../support/cluster/kubeconfigs.ts'
import { commandsIn } from '../support/docs.ts'
import { Command, runToEnd, scratch } from '../support/job.ts'

const kafka = useKafka()
const open = useBrowser()

it('takes a new user from an empty folder to a job that they watch and steer', { timeout: 480_000 }, async () => {
  const name = uniqueName('first')
  const job = jobNamed(name)
  const cwd = join(scratch(), name)
  expect((await runToEnd(['init', cwd])).code).toBe(0)
  const env = { ...process.env, ...cluster.env }
  env.PATH = [join(cwd, 'node_modules', '.bin'), env.PATH].join(delimiter)
  const shell = async (command) => (await promisify(execFile)('sh', ['-ec', command], { cwd, env })).stdout
  const json = async (command) => JSON.parse(await shell(`${command} -o json`))
  await shell('npm install --prefer-offline')
  expect(await shell('npm test')).toMatch(/pass 1/)
  expect(countsIn(await shell('npm start'))).toMatchObject({ the: 4, stone: 2 })

  const manifest = readFileSync(join(cwd, 'job.yaml'), 'utf8')
  const edited = manifest
    .replace('localhost', 'my-cluster-kafka-bootstrap')
    .replace(/(subscribe:\s+(?:- |\[ ?))lines/, `$1${name}`)
  writeFileSync(join(cwd, 'job.yaml'), edited)
  await kafka.createTopic(name)
  await kafka.send(name, ['one two', 'two'])
  expect(await shell('npx millrace submit job.yaml')).toContain(`${name}: Running`)
  const counted = (counts) =>
    poll(async () => (expect(countsIn(await shell(`millrace logs ${name}`))).toEqual(counts), true))
  await counted({ one: 1, two: 2 })
  await poll(async () => (await shell(`kubectl millrace status ${name} -n default`)).includes('Keeping up'))
  expect(await json('millrace status')).toContainEqual(expect.objectContaining({ name, phase: 'Running' }))
  const offsets = async () => (await json(`millrace offsets ${name}`)).reduce((sum, { offset }) => sum + offset, 0)
  expect(await offsets()).toBe(2)
  const doctorInPod = commandsIn('cli').find((command) => command.startsWith('kubectl'))
  expect(await shell(doctorInPod.replaceAll('my-job', name))).toContain('Reading works.')

  const ui = new Command(['ui', name, '--no-open', '-o', 'json'], { env })
  const { text } = await open(await poll(() => JSON.parse(ui.stdout).url))
  await poll(async () => (await text('#batches-note')) === '2 records committed')

  const reset = `millrace reset ${name} --to earliest`
  expect(await shell(`${reset} --dry-run`)).toContain('2 offsets would be read and written again')
  await expect(shell(reset)).rejects.toThrow('Nothing was moved. Add --yes')
  await expect(shell(`millrace reset ${name} --to ${name}/0=99 --yes`)).rejects.toThrow('has the offsets 0 to')
  await kafka.send(name, ['three'])
  await shell(`${reset} --yes`)
  await counted({ one: 1, two: 2, three: 1 })

  expect(await shell(`millrace suspend ${name}`)).toContain('Suspended')
  await kubectl('wait', 'pods', '-l', `millrace.dev/job=${name}`, '--for=delete')
  expect(await offsets()).toBe(3)
  await kafka.send(name, ['four'])
  await shell(`millrace resume ${name}`)
  await counted({ four: 1 })
  await job.until('Ready')
  await poll(async () => (await text('#batches-note')) === '1 record committed')

  await expect(shell(`millrace status ${name}x`)).rejects.toThrow(name)
  await expect(shell('millrace status --context nowhere')).rejects.toThrow('the kubeconfig has no "nowhere"')
})

it("follows a log through the kubeconfig's proxy, also after that has dropped the stream", async () => {
  const job = jobNamed(uniqueName('proxied'))
  await kafka.createTopic(job.name, 1)
  await kafka.send(job.name, ['before'])
  await job.apply({})
  const { tunnel, env } = await throughTunnel()
  const logs = new Command(['logs', job.name, '-f'], { env })
  await poll(() => logs.stdout.includes('(before,1)'))
  expect(tunnel.cut()).toBeGreaterThan(0)
  await kafka.send(job.name, ['after'])
  await poll(() => logs.stdout.includes('(after,1)'))
})
