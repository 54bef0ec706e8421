import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import { statSync } from 'node:fs'
import { createServer } from 'node:net'
import { messageOf } from '../../common/errors.ts'
import { listen } from '../../common/listen.ts'
import { createLogger, type Logger } from '../../common/log.ts'
import { pause } from '../../common/time.ts'
import { compileModule } from '../../runtime/graph/compile.ts'
import { Manifests } from '../../spec/manifests/manifests.ts'
import { invalidOption } from '../flags.ts'
import { stopOnSignals } from '../signals.ts'
import type { RunFlags } from './run.ts'

/** Files are polled, since that also works where editors replace files, and on mounted folders. */
const POLL_MS = 200

/** Runs the job in a child process, and replaces that gracefully whenever its files change and still compile. */
export async function watchCommand(files: string[], flags: RunFlags): Promise<void> {
  const given = [...files, ...(flags.input?.values() ?? [])]
  if (given.includes('-')) throw invalidOption('--watch cannot read standard input again. Name a file.')
  const log = createLogger('watch', 'text')
  const stop = stopOnSignals(log)
  // With one port throughout, an open dashboard follows the job.
  const port = flags.input || flags.port ? [] : ['--port', String(await freePort())]
  const args = [...process.argv.slice(2).filter((arg) => arg !== '--watch'), ...port]
  const stamps = new Map(given.map((path) => [path, '']))
  let child: ChildProcess | undefined
  while (!stop.aborted) {
    for (const path of stamps.keys()) stamps.set(path, stampOf(path))
    const problem = await check(files, (path) => stamps.has(path) || stamps.set(path, stampOf(path)))
    if (problem !== undefined)
      log.error(`${problem}\n${isRunning(child) ? 'The version before runs on.' : 'Waiting for a change.'}`)
    else {
      await end(child)
      if (!stop.aborted) child = start(args, log)
    }
    // A file that an import names may be what is missing, and it is not watched until it has been read.
    const isMended = async () => problem?.includes('Could not resolve') && (await check(files, () => {})) !== problem
    while (!stop.aborted && stamps.entries().every(([path, stamp]) => stampOf(path) === stamp) && !(await isMended()))
      await pause(POLL_MS, stop)
    if (!stop.aborted) log.info('Reloading')
    // An editor may still be writing.
    await pause(POLL_MS / 2, stop)
  }
  await end(child)
}

/** Says what is wrong with the job, if anything. */
async function check(files: string[], onRead: (path: string) => unknown): Promise<string | undefined> {
  try {
    const manifests = await Manifests.read(files)
    const code = manifests.codeOf(manifests.only)
    if (code.kind === 'file') onRead(code.path)
    await compileModule(code, onRead)
    return undefined
  } catch (error) {
    return messageOf(error)
  }
}

function start(args: string[], log: Logger): ChildProcess {
  // The variable makes the child die with this process.
  const child = fork(process.argv[1]!, args, { env: { ...process.env, MILLRACE_RELAUNCHED: '1' } })
  return child.on('exit', () => child.killed || log.info('Waiting for a change'))
}

function isRunning(child: ChildProcess | undefined): child is ChildProcess {
  return child?.exitCode === null && child.signalCode === null
}

async function end(child: ChildProcess | undefined): Promise<void> {
  if (isRunning(child) && child.kill('SIGTERM')) await once(child, 'exit')
}

function stampOf(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false })
  return `${stats?.ino} ${stats?.size} ${stats?.mtimeMs}`
}

async function freePort(): Promise<number> {
  const server = createServer()
  const { port } = await listen(server, { host: '127.0.0.1', port: 0 })
  await once(server.close(), 'close')
  return port
}
