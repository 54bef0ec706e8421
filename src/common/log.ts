import { type Logger, pino } from 'pino'

export type { Logger }

type LogFormat = 'json' | 'text'

/** Logs go to standard error, which leaves standard output to the job. `MILLRACE_LOG_LEVEL` sets the level. */
export function createLogger(name: string, format: LogFormat): Logger {
  const wanted = process.env.MILLRACE_LOG_LEVEL?.trim().toLowerCase() ?? ''
  const options = {
    level: wanted in pino.levels.values || wanted === 'silent' ? wanted : 'info',
    base: { name },
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
  }
  return pino(options, { write: (line) => void process.stderr.write(format === 'json' ? line : readable(line)) })
}

export const SILENT_LOGGER: Logger = pino({ level: 'silent' }, { write() {} })

/** A line of JSON as people read it. */
export function readable(line: string): string {
  const { time, level, name, msg, ...fields } = JSON.parse(line) as Record<'time' | 'level' | 'name' | 'msg', string>
  const details = Object.entries(fields).map(([key, value]) => ` ${key}=${JSON.stringify(value)}`)
  const clock = new Date(time).toTimeString().slice(0, 8)
  return `${clock} ${level.toUpperCase().padEnd(5)} ${name}: ${msg}${details.join('')}\n`
}
