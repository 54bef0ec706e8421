import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { parse } from 'yaml'
import { eventually } from '../../dev/poll.ts'
import { BIN, scratch } from './job.ts'

/** The examples of a page in docs/ that are in one language. */
export function snippetsIn(page, language) {
  const fenced = new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm')
  return Array.from(readFileSync(`docs/${page}.md`, 'utf8').matchAll(fenced), ([, text]) => text)
}

/** The YAML examples of a page, parsed. */
export const examplesIn = (page) => snippetsIn(page, 'yaml').map((text) => parse(text))

/** A page's shell commands, one a line. */
export const commandsIn = (page) =>
  snippetsIn(page, 'sh').flatMap((text) => text.replaceAll('|\n', '|').trim().split('\n'))

/** A shell in which `millrace` and `npx millrace` are this checkout's. `renamed` has words to replace in every command. */
export function shellIn(cwd, { env = {}, renamed = {} } = {}) {
  const bin = scratch()
  writeFileSync(join(bin, 'millrace'), `#!/bin/sh\nexec '${process.execPath}' '${BIN}' "$@"\n`, { mode: 0o755 })
  const variables = { ...process.env, ...env, PATH: [bin, env.PATH ?? process.env.PATH].join(delimiter) }
  /** For commands that a person ends with Ctrl-C. */
  const start = (commands) => {
    const replacements = Object.entries({ 'npx millrace': 'millrace', ...renamed })
    const script = replacements.reduce((text, [from, to]) => text.replaceAll(from, to), commands)
    const child = spawn('bash', ['-eo', 'pipefail', '-c', script], { cwd, env: variables, detached: true })
    const running = { output: '', exited: once(child, 'close').then(([status]) => status) }
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (running.output += text))
    running.stop = (signal = 'SIGINT') => (
      child.stdout.closed || process.kill(-Number(child.pid), signal), running.exited
    )
    running.shows = (pattern) =>
      eventually(() => (expect(running.output).toMatch(pattern), running.output.match(pattern)), { timeoutMs: 240_000 })
    onTestFinished(() => running.stop('SIGKILL'))
    return running
  }
  /** Expects the commands to succeed, and returns all that they printed. */
  const run = async (commands) => {
    const running = start(commands)
    expect(await running.exited, `${commands}\n${running.output}`).toBe(0)
    return running.output
  }
  return { start, run }
}
