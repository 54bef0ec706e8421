import { readFileSync } from 'node:fs'
import { Command, CommanderError, InvalidArgumentError } from 'commander'
import { toFailure } from '../common/errors.ts'
import { createLogger } from '../common/log.ts'
import { MAX_EXECUTORS } from '../spec/pods.ts'
import type { ExecutorFlags } from './executor.ts'
import type { OperatorFlags } from './operator.ts'
import type { RunFlags } from './run.ts'

const EXIT = { done: 0, failed: 1, badInput: 2 }
const BAD_INPUT = ['InvalidManifest', 'InvalidSpec', 'InvalidEncoding', 'InvalidCode']
const POD_COMMANDS = ['operator', 'driver', 'executor']

const integer = (min: number, max: number) => (text: string) => {
  if (/^[0-9]+$/.test(text.trim()) && Number(text) >= min && Number(text) <= max) return Number(text)
  throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`)
}
const port = integer(0, 65_535)

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
  version: string
}
const program = new Command('millrace').description('Kafka stream jobs in TypeScript').version(version).exitOverride()

// Each command is loaded only when it runs: an executor must not pay for the Kubernetes client.
program
  .command('run')
  .description('run a job on this machine, with a driver and executor processes')
  .argument('<files...>', 'the job, and any ConfigMaps and Secrets that it refers to')
  .option('--until-caught-up', 'stop once everything that was readable at the start is committed')
  .option('--state-dir <dir>', 'where checkpoints are kept', '.millrace')
  .option('--executors <n>', 'number of executors (default: spec.executors.replicas)', integer(1, MAX_EXECUTORS))
  .option('--port <n>', "port of the driver's HTTP server (default: a free one)", port)
  .action(async (files: string[], flags: RunFlags) => (await import('./run.ts')).runCommand(files, flags))

program
  .command('validate')
  .description('check jobs and the syntax of their code, without running them')
  .argument('<files...>', 'manifests; - is standard input')
  .action(async (files: string[]) => (await import('./validate.ts')).validateCommand(files))

program
  .command('operator', { hidden: true })
  .requiredOption('--image <image>', "the default image of jobs' pods")
  .option('--namespaces <names...>', 'watch only these namespaces')
  .requiredOption('--lease <namespace/name>', 'the Lease by which replicas elect their leader')
  .option('--network-policies', 'give each job a NetworkPolicy')
  .option('--max-upgrades <n>', 'jobs that a new operator restarts at a time', integer(0, 1000), 2)
  .requiredOption('--port <n>', 'port for health checks and metrics', port)
  .action(async (flags: OperatorFlags) => (await import('./operator.ts')).operatorCommand(flags))

program
  .command('driver', { hidden: true })
  .requiredOption('--job <file>', 'the job file that the operator wrote')
  .requiredOption('--port <n>', 'port of the HTTP server', port)
  .requiredOption('--rpc-port <n>', 'port that executors dial', port)
  .action(async (flags: { job: string; port: number; rpcPort: number }) =>
    (await import('./driver.ts')).driverCommand(flags),
  )

program
  .command('executor', { hidden: true })
  .requiredOption('--job <file>', 'the job file that the operator wrote')
  .requiredOption('--driver <host:port>', "the driver's address")
  .requiredOption('--port <n>', 'port for health checks', port)
  .requiredOption('--shuffle-port <n>', 'port that other executors dial', port)
  .action(async (flags: ExecutorFlags) => (await import('./executor.ts')).executorCommand(flags))

async function main(): Promise<number> {
  try {
    await program.parseAsync()
    return EXIT.done
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.badInput
    const { code, message } = toFailure(error)
    const [command = ''] = program.args
    if (POD_COMMANDS.includes(command)) createLogger(command, 'json').error({ reason: code }, message)
    else if (BAD_INPUT.includes(code)) process.stderr.write(`${message}\n`)
    else createLogger('driver', 'text').error(`${code}: ${message}`)
    return BAD_INPUT.includes(code) ? EXIT.badInput : EXIT.failed
  }
}

// A closed pipe shows where it is written to, and must not crash the process first.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {})
const status = await main()
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))))
// Job code may hold connections or timers that would keep the process alive.
process.exit(status)
