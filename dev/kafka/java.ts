import { execFile } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { freePort } from '../ports.ts'
import { type Server, startServer } from '../servers/process.ts'
import { kafkaJars } from './jars.ts'
import { type Settings, testSettings } from './settings.ts'

interface RunOptions {
  input?: string | Buffer
  /** The folder of Kafka's jars. */
  jars?: string | Promise<string>
  classPath?: string[]
}

interface Jvm {
  javaOptions: string[]
  classPath: string[]
}

interface KafkaOptions extends Partial<Jvm> {
  size?: number
  controllers?: number
  settings?: (id: number, port: number, controllerPort: number) => Settings
  formatFlags?: string[]
}

/** Runs one of Kafka's own tools, or a Java source file that uses its clients. */
export async function runJava(
  main: string,
  args: string[],
  { input = '', jars = kafkaJars(), classPath = [] }: RunOptions = {},
) {
  const options = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Dorg.slf4j.simpleLogger.defaultLogLevel=error']
  const running = promisify(execFile)(
    'java',
    [...options, '-cp', [`${await jars}/*`, ...classPath].join(':'), main, ...args],
    {
      maxBuffer: 2 ** 28,
    },
  )
  running.child.stdin!.end(input)
  return (await running).stdout
}

class Broker {
  readonly id: number
  readonly port: number
  /** The path of its settings. */
  readonly properties: string
  readonly javaOptions: string[]
  readonly classPath: string[]
  #server: Server | undefined

  constructor(id: number, port: number, properties: string, { javaOptions, classPath }: Jvm) {
    this.id = id
    this.port = port
    this.properties = properties
    this.javaOptions = javaOptions
    this.classPath = classPath
  }

  async start() {
    const java = [
      'java',
      ...this.javaOptions,
      '-cp',
      [`${await kafkaJars()}/*`, ...this.classPath].join(':'),
      '-Dorg.slf4j.simpleLogger.logFile=System.out',
    ]
    this.#server = await startServer([...java, 'kafka.Kafka', this.properties], /Kafka Server started/)
  }

  pid() {
    return this.#server!.pid
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM') {
    await this.#server?.stop(signal)
  }
}

/** `settings(id, port, controllerPort)` adds to each broker's. The first `controllers` of them are controllers too. */
export async function startJavaKafka({
  size = 1,
  controllers = size,
  settings = () => ({}),
  formatFlags = [],
  classPath = [],
  javaOptions = ['-Xmx768m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'],
}: KafkaOptions = {}) {
  await kafkaJars()
  const home = mkdtempSync(join(tmpdir(), 'millrace-kafka-'))
  const nodes: { id: number; port: number; controllerPort: number }[] = []
  for (let id = 1; id <= size; id++) nodes.push({ id, port: await freePort(), controllerPort: await freePort() })
  const voters = nodes.slice(0, controllers)
  const brokers = nodes.map((node) => {
    const { id, port, controllerPort } = node
    const listener = `PLAINTEXT://127.0.0.1:${port}`
    const all = {
      ...testSettings(size),
      'node.id': id,
      'log.dirs': join(home, `data-${id}`),
      'controller.quorum.voters': voters.map((voter) => `${voter.id}@127.0.0.1:${voter.controllerPort}`).join(),
      ...(voters.includes(node)
        ? { listeners: `${listener},CONTROLLER://127.0.0.1:${controllerPort}` }
        : { listeners: listener, 'process.roles': 'broker' }),
      ...settings(id, port, controllerPort),
    }
    const properties = join(home, `${id}.properties`)
    writeFileSync(
      properties,
      Object.entries(all)
        .map(([key, value]) => `${key}=${value}\n`)
        .join(''),
    )
    return new Broker(id, port, properties, { javaOptions, classPath })
  })
  const remove = () => rmSync(home, { recursive: true, force: true, maxRetries: 5 })
  const stop = async () => {
    await Promise.all(brokers.map((broker) => broker.stop('SIGKILL')))
    process.off('exit', remove)
    remove()
  }
  process.on('exit', remove)
  try {
    const clusterId = `A${randomBytes(16).toString('base64url').slice(1)}`
    await Promise.all(
      brokers.map(({ properties }) =>
        runJava('kafka.tools.StorageTool', ['format', '-t', clusterId, '-c', properties, ...formatFlags], {
          classPath,
        }),
      ),
    )
    await Promise.all(brokers.map((broker) => broker.start()))
  } catch (error) {
    await stop()
    throw error
  }
  return { servers: brokers.map(({ port }) => `127.0.0.1:${port}`).join(), brokers, folder: home, stop }
}
