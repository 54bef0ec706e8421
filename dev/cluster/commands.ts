import { spawn } from 'node:child_process'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

interface RunOptions {
  input?: string
  /** Added to this process's own. */
  env?: NodeJS.ProcessEnv
  cwd?: string
}

/** Resolves to the command's standard output; rejects with all that it printed. */
export function run(
  command: string,
  args: string[],
  { input = '', env = {}, cwd = ROOT }: RunOptions = {},
): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = spawn(command, args, { cwd, env: { ...process.env, ...env } })
    const output = { stdout: '', stderr: '' }
    for (const name of ['stdout', 'stderr'] as const)
      child[name].setEncoding('utf8').on('data', (text: string) => (output[name] += text))
    // A command that does not read its input closes the pipe; its status tells whether that matters.
    child.stdin.on('error', () => {}).end(input)
    child.on('error', reject).on('close', (status) => {
      if (status === 0) resolve(output.stdout)
      else reject(new Error(`${command} ${args.join(' ')} failed:\n${output.stderr}${output.stdout}`))
    })
  })
}

export function announce(text: string) {
  process.stderr.write(`${text}\n`)
}
