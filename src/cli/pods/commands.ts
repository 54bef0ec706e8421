import type { Command } from 'commander'
import { integer, outputOption, port } from '../flags.ts'
import type { DriverFlags } from './driver.ts'
import type { ExecutorFlags } from './executor.ts'
import type { InspectFlags } from './inspect.ts'
import type { OperatorFlags } from './operator.ts'

/** What containers run. */
export function addPodCommands(program: Command): void {
  program
    .command('operator', { hidden: true })
    .requiredOption('--image <image>', "the default image of jobs' pods")
    .option('--watch-namespaces <names...>', 'watch only these namespaces')
    .requiredOption('--lease <namespace/name>', 'the Lease by which replicas elect their leader')
    .option('--network-policies', 'give each job a NetworkPolicy')
    .option('--max-concurrent-upgrades <n>', 'jobs that a new operator restarts at a time', integer(0, 1000), 2)
    .requiredOption('--port <n>', 'port for health checks and metrics', port)
    .action(async (flags: OperatorFlags) => (await import('./operator.ts')).operatorCommand(flags))

  program
    .command('driver', { hidden: true })
    .requiredOption('--job <file>', 'the job file that the operator wrote')
    .requiredOption('--port <n>', 'port of the HTTP server', port)
    .requiredOption('--rpc-port <n>', 'port that executors dial', port)
    .action(async (flags: DriverFlags) => (await import('./driver.ts')).driverCommand(flags))

  program
    .command('executor', { hidden: true })
    .requiredOption('--job <file>', 'the job file that the operator wrote')
    .requiredOption('--driver <host:port>', "the driver's address")
    .requiredOption('--port <n>', 'port for health checks', port)
    .requiredOption('--shuffle-port <n>', 'port that other executors dial', port)
    .action(async (flags: ExecutorFlags) => (await import('./executor.ts')).executorCommand(flags))

  program
    .command('inspect', { hidden: true })
    .requiredOption('--job <file>', 'the job file that the operator wrote')
    .option('--to <place>', 'take a savepoint')
    .option('--operator <name>', 'print the state of this operator')
    .option('--key <json>', 'only for this key')
    .addOption(outputOption())
    .action(async (flags: InspectFlags) => (await import('./inspect.ts')).inspectCommand(flags))
}
