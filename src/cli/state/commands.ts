import { existsSync } from 'node:fs'
import type { Command } from 'commander'
import { isFolder } from '../../common/files.ts'
import { onCluster, timeoutOption } from '../cluster/commands.ts'
import type { ClusterFlags } from '../cluster/session.ts'
import { invalidOption, outputOption, repeated } from '../flags.ts'

export interface SavepointFlags extends ClusterFlags {
  to?: string
  stateDir: string
  timeout: number
}

export interface StateFlags extends ClusterFlags {
  key?: string
  with?: string[]
  stateDir: string
}

const STATE_DIR = ['--state-dir <dir>', "where a local job's checkpoint is kept", '.millrace'] as const

function kindOf(target: string): 'savepoint' | 'manifest' | 'job' {
  if (/^(s3|file):\/\//.test(target)) return 'savepoint'
  const mayBeJob = /^((ksj|kafkastreamjobs?)[^/]*\/)?[a-z][-a-z0-9]*$/i.test(target)
  // A project's folder often has its job's name.
  if (isFolder(target))
    return mayBeJob && !['savepoint.json', 'state'].some((name) => existsSync(`${target}/${name}`))
      ? 'job'
      : 'savepoint'
  if (target === '-' || existsSync(target) || /\.(ya?ml|json)$/i.test(target)) return 'manifest'
  return mayBeJob ? 'job' : 'savepoint'
}

export function addStateCommands(program: Command): void {
  onCluster(program, 'savepoint', "copy a job's offsets and state, to start from or go back to")
    .argument('<job...>', "a job's name on a cluster; or a local job's manifest, with any Secrets that it refers to")
    .option('--to <place>', 'an empty folder or an s3:// URL (default, on a cluster: under spec.savepoints.url)')
    .option(...STATE_DIR)
    .addOption(timeoutOption('how long to wait for it on a cluster', '1h'))
    .addOption(outputOption())
    .action(async (targets: string[], flags: SavepointFlags) => {
      if (kindOf(targets[0]!) !== 'job') return (await import('./local.ts')).localSavepointCommand(targets, flags)
      if (targets.length > 1) throw invalidOption('Name one job at a time.')
      return (await import('./cluster.ts')).clusterSavepointCommand(targets[0]!, flags)
    })
  onCluster(program, 'state', "list a job's stateful operators, or print one's keys and values")
    .argument('<target>', "a savepoint's folder or s3:// URL, a local job's manifest, or a job's name on a cluster")
    .argument('[operator]', "the operator's name")
    .option('--key <json>', 'only this key, such as \'"ann"\' or 42')
    .option('--with <file>', 'a file with Secrets that the manifest refers to; may be repeated', repeated)
    .option(...STATE_DIR)
    .addOption(outputOption())
    .action(async (target: string, operator: string | undefined, flags: StateFlags) => {
      if (operator === undefined && flags.key !== undefined) throw invalidOption("--key needs an operator's name.")
      const kind = kindOf(target)
      if (kind === 'job') return (await import('./cluster.ts')).clusterStateCommand(target, operator, flags)
      const { savepointStateCommand, localStateCommand } = await import('./local.ts')
      return (kind === 'savepoint' ? savepointStateCommand : localStateCommand)(target, operator, flags)
    })
}
