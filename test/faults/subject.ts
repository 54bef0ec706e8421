import { readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { createInterface } from 'node:readline'
import { onTestFinished } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { eventually } from '../../dev/poll.ts'
import { psql } from '../../dev/servers/postgres.ts'
import { isAlive, LocalJob } from '../support/job.ts'
import { KafkaProxy } from '../support/kafka/proxy.ts'
import { bucketAt, bucketSecret } from '../support/servers/bucket.ts'
import { connectionsTo, loginSecret } from '../support/servers/connections.ts'
import { FIRST_GROUP, mountDisk } from './machine.ts'

const CODE = readFileSync('test/faults/job.ts', 'utf8')
const ENV = { NODE_OPTIONS: `--import ${resolve('test/faults/preload.js')}`, FIRST_GROUP: String(FIRST_GROUP) }

/** How long a stopping driver waits for its checkpoint store, and what it may then fail with. */
const STORE_PATIENCE_MS = 15_000
const OUTAGES = {
  ConfigMap: [],
  Kafka: ['BrokerUnreachable', 'LeaderUnavailable', 'CoordinatorUnavailable'],
  Postgres: ['ConnectionFailed'],
  Redis: ['ConnectionFailed'],
  ZooKeeper: ['ConnectionFailed'],
}

/** The job under test. Like a Deployment, this starts another driver whenever the present one ends. */
export class Subject {
  /** Of its topics, tables and list. */
  name = unique('run').replace('-', '_')
  executors = 2
  version = 1
  /** Every driver so far, the present one last. */
  runs = []
  /** The errors with which drivers gave up. */
  failures = []
  #isOver = false
  #outages

  static async create(servers, { store, state, receiver }) {
    const subject = new Subject()
    const { name } = subject
    subject.#outages = OUTAGES[store]
    await servers.createTopics(name, ...['copied', 'counted', 'timed', 'bad'].map((suffix) => `${name}_${suffix}`))
    for (const table of ['spread', 'counted'])
      await psql(servers.postgres.port, `create table ${name}_${table} (place bigserial, line text)`)
    const { postgres, redis, zooKeeper, minio } = servers
    subject.proxy = await KafkaProxy.to(servers.kafka.servers)
    subject.job = new LocalJob({
      servers: subject.proxy.servers,
      topic: name,
      source: { receiver },
      documents: [loginSecret, bucketSecret],
      spec: {
        batchInterval: '250ms',
        code: { path: 'job.ts' },
        args: { name, folder: 'disk/files' },
        connections: [
          ...connectionsTo({ postgres: postgres.port, redis: redis.port, zooKeeper: zooKeeper.port }),
          bucketAt(minio.endpoint),
        ],
        checkpoint: { store },
        onRecordError: { action: 'DeadLetter', topic: `${name}_bad` },
        state: { store: state, url: state === 'S3' ? 's3://bucket/state' : undefined, maxBytesPerCore: 2 ** 20 },
        savepoints: { url: 's3://bucket/savepoints', every: '3s', keep: 5 },
      },
    })
    subject.disk = mountDisk(join(subject.job.folder, 'disk'))
    return subject
  }

  get run() {
    return this.runs.at(-1)
  }

  /** Any earlier driver is left as it is. */
  start(flags = []) {
    writeFileSync(join(this.job.folder, 'job.ts'), CODE.replace('VERSION = 1', `VERSION = ${this.version}`))
    const run = this.job.start(['--state-dir', 'disk', '--executors', String(this.executors), ...flags], { env: ENV })
    this.runs.push(run)
    createInterface(run.child.stdout).on('line', (line) => (run.passed = Number(line.split(' ')[1])))
    run.child.on('exit', (status) => void this.#afterExit(run, status))
    // These run last to first, so this precedes the killing of the run.
    onTestFinished(() => void (this.#isOver = true))
    return run
  }

  /** Stops the driver as an operator would. The next one has what `change` sets. */
  restart(change) {
    change()
    this.run.stoppedAt ??= Date.now()
    this.run.child.kill('SIGTERM')
  }

  executor(choice) {
    return eventually(() => {
      const pids = Object.values(this.run.executors).filter(isAlive)
      return pids[choice % pids.length]
    })
  }

  /** Waits until a driver that is there to stay has passed a record through all outputs that was made after `time`. */
  passes(time) {
    const hasPassed = () => !this.run.child.killed && this.run.passed > time
    return eventually(hasPassed, { what: 'the job to resume', timeoutMs: 180_000, intervalMs: 20 })
  }

  /** Processes the rest of the input. Replaced drivers must have ended by themselves. */
  async finish() {
    this.#isOver = true
    this.run.child.kill('SIGTERM')
    await eventually(() => this.runs.every(({ child }) => child.stdout.closed), { what: 'all drivers to end' })
    return this.start(['--until-caught-up']).exited
  }

  async #afterExit(run, status) {
    const code = status === 1 && (await run.logged(/ERROR driver: ((\w+): .*)\n(?![^]*ERROR driver)/))
    if (this.#isOver || run !== this.run) return
    const hasWaitedForStore = this.#outages.includes(code?.[2]) && Date.now() - run.stoppedAt >= STORE_PATIENCE_MS
    // As its message advises. A disk that is full for long fails the job by name, and the next driver goes on.
    if (code?.[2] === 'BatchPartlyWritten') this.version--
    else if (code && code[2] !== 'StateTooLarge' && !hasWaitedForStore) this.failures.push(code[1])
    this.start()
  }
}
