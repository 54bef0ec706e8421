import { type ExecFileOptions, execFile, type SpawnOptions, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { promisify } from 'node:util'

/** Kills the server when its input closes, so that it never outlives the process that started it. */
const LEASH =
  'exec 3<&0; "$@" 2>&1 & server=$!; { cat <&3; kill -9 $server; } >/dev/null 2>&1 & echo "pid $server"; wait $server'

const START_MS = 120_000

export interface Server {
  pid: number
  stop(signal?: NodeJS.Signals): Promise<void>
}

type Launch = () => Promise<Server>

/** Returns once the server has logged `ready`. */
export async function startServer(command: string[], ready: RegExp, options: SpawnOptions = {}): Promise<Server> {
  // Detached, so that Ctrl-C lets a job commit before the server goes.
  const shell = spawn('sh', ['-c', LEASH, 'sh', ...command], {
    ...options,
    detached: true,
    stdio: ['pipe', 'pipe', 'ignore'],
  })
  const tail: string[] = []
  let pid!: number
  const patience = setTimeout(() => shell.stdin.end(), START_MS)
  await new Promise<void>((resolve, reject) => {
    shell
      .on('error', reject)
      .on('exit', () => reject(new Error(`${command[0]} stopped while starting:\n${tail.join('\n')}`)))
    createInterface(shell.stdout).on('line', (line) => {
      if (tail.push(line) > 30) tail.shift()
      if (line.startsWith('pid ')) pid = Number(line.slice(4))
      if (ready.test(line)) resolve()
    })
  }).finally(() => clearTimeout(patience))
  return {
    pid,
    async stop(signal = 'SIGTERM') {
      if (shell.exitCode !== null) return
      if (signal === 'SIGKILL') shell.stdin.end()
      else process.kill(pid, signal)
      await once(shell, 'exit')
    },
  }
}

/** A server with a folder of its own. `halt` and `resume` keep its data, and `stop` removes it. */
export async function startInFolder(
  prepare: (folder: string) => Launch | Promise<Launch>,
  haltSignal: NodeJS.Signals = 'SIGTERM',
) {
  const folder = mkdtempSync(join(tmpdir(), 'millrace-server-'))
  const launch = await prepare(folder)
  let server = await launch()
  const halt = (signal = haltSignal) => server.stop(signal)
  return {
    pid: () => server.pid,
    halt,
    resume: async () => void (server = await launch()),
    stop: () => halt().then(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 })),
  }
}

export async function outputOf(
  command: string,
  args: (string | number)[],
  options: Omit<ExecFileOptions, 'encoding'> = {},
): Promise<string> {
  return (await promisify(execFile)(command, args.map(String), { maxBuffer: 2 ** 29, ...options })).stdout
}
