import { writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { afterAll, beforeAll, expect, it, onTestFailed } from 'vitest'
import { eventually } from '../../dev/poll.ts'
import { numbers } from '../support/job.ts'
import { checkIsolation } from './machine.ts'
import { addToReport, summary } from './report.ts'
import { expectExactOutputs, openTransactions, readSavepoints } from './results.ts'
import { scheduleOf, setupOf } from './schedule.ts'
import { startFeeder, startServers } from './servers.ts'
import { Subject } from './subject.ts'

const FIRST_SEED = Number(process.env.SEED ?? 1)
const ROUNDS = Number(process.env.ROUNDS ?? 2)

let servers

beforeAll(async () => {
  checkIsolation()
  servers = await startServers()
  return servers.stop
})

afterAll(() => void process.stdout.write(`\n${summary()}\n`))

/** Returns how long the job took to resume. The sleeps are the schedule, not waits for an outcome. */
async function play(step, scene, note) {
  const executor = await scene.subject.executor(step[0].choice)
  await Promise.all(
    step.map(async ({ name, inflict, choice, delayMs, lastsMs }) => {
      await sleep(delayMs)
      note(`${name} (executor ${executor}, choice ${choice})`)
      const heal = await inflict({ ...scene, executor, choice })
      if (heal === undefined) return
      await sleep(lastsMs)
      await heal()
      note(`ended: ${name}`)
    }),
  )
  const endedAt = Date.now()
  await scene.subject.passes(endedAt)
  note('resumed')
  return Date.now() - endedAt
}

/** Unlike `expect.poll`, this lets a look end that began in time. Each starts a JVM, which a busy machine makes slow. */
const untilNoneIsOpen = (name, timeoutMs) =>
  eventually(async () => (expect(await openTransactions(servers, name)).toEqual([]), true), { timeoutMs })

/** Returns what adds a line to it. */
function keepJournal(seed, subject) {
  const lines = []
  onTestFailed(() => {
    const path = join(tmpdir(), `millrace-faults-${seed}.log`)
    writeFileSync(path, [lines.join('\n'), ...subject.runs.map(({ stderr }) => stderr)].join('\n\n'))
    console.error(`The faults and all logs are in ${path}. Again: SEED=${seed} ROUNDS=1 npm run test:faults`)
  })
  return (text) => lines.push(`${new Date().toTimeString().slice(0, 8)} ${text}`)
}

it.for(numbers(FIRST_SEED, FIRST_SEED + ROUNDS))('nothing is lost or repeated with seed %i', async (seed, { task }) => {
  const setup = setupOf(seed)
  const subject = await Subject.create(servers, setup)
  const note = keepJournal(seed, subject)
  note(JSON.stringify(setup))
  const feeder = await startFeeder(servers.kafka.servers, subject.name, 50)
  subject.start()
  await subject.passes(0)
  const steps = []
  for (const step of scheduleOf(seed)) {
    const resumedMs = await play(step, { servers, feeder, subject, setup }, note)
    steps.push({ faults: step.map(({ name }) => name), resumedMs })
  }
  await feeder.stop()
  await untilNoneIsOpen(`${subject.name}-feeder`, 60_000)
  expect(await subject.finish()).toBe(0)

  // Kafka ends a transaction just after it has answered. One that was left open would outlast this wait.
  await untilNoneIsOpen(subject.job.name, 10_000)
  const { good, bad } = await expectExactOutputs(servers, subject)
  expect(good).toBeGreaterThan(1000)
  const savepoints = await readSavepoints(servers, subject)
  expect(savepoints.length).toBeGreaterThan(2)
  for (const { seen, inState } of savepoints) expect(inState).toBe(seen)
  expect(subject.failures).toEqual([])
  if (!task.result?.errors?.length) addToReport({ seed, good, bad, steps })
})
