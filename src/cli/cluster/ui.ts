import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { pipeline } from 'node:stream'
import { formatAddress } from '../../common/address.ts'
import { messageOf } from '../../common/errors.ts'
import { createPageServer, type Page } from '../../common/http.ts'
import { listen } from '../../common/listen.ts'
import { createLogger } from '../../common/log.ts'
import { ASSETS } from '../../dashboard/assets.ts'
import { stopOnSignals } from '../signals.ts'
import { print, printJson, say } from '../terminal.ts'
import { type ClusterFlags, Session } from './session.ts'

export interface UiFlags extends ClusterFlags {
  port?: number
  open: boolean
}

const DATA = ['/metrics', '/api/status', '/api/dashboard', '/api/events', '/api/batch', '/api/partitions']
const OPENERS: Partial<Record<NodeJS.Platform, string>> = { darwin: 'open', win32: 'explorer' }

/** The page is this copy's own, and only its data comes from the driver, which runs job code. */
export async function uiCommand(name: string, flags: UiFlags): Promise<void> {
  const session = await Session.open(flags)
  const job = await session.job(name)
  if (!(await session.askDriver(job, '/api/status')))
    say(`No driver answers yet. The page waits for one; see: millrace status ${name}`)
  const forward =
    (route: string) =>
    async (query: URLSearchParams): Promise<Page> => {
      const type = route === '/api/events' ? 'text/event-stream' : route === '/metrics' ? undefined : 'application/json'
      return session.transport
        .open({ method: 'GET', path: session.driverPath(job, route), query: Object.fromEntries(query) })
        .then(
          (answer) => ({ type, body: (response) => void pipeline(answer, response, () => {}) }),
          (error: unknown) => ({ status: 502, body: `${messageOf(error)}\n` }),
        )
    }
  const server = createPageServer({ ...ASSETS, ...Object.fromEntries(DATA.map((route) => [route, forward(route)])) })
  const url = `http://${formatAddress(await listen(server, { host: '127.0.0.1', port: flags.port ?? 0 }))}/`
  const stop = stopOnSignals(createLogger('ui', 'text'))
  if (flags.output) printJson({ url })
  else print(`The dashboard of ${job.metadata.name} is at ${url} until Ctrl-C.`)
  // Without a desktop, the address above has to do.
  if (flags.open && process.stdout.isTTY)
    spawn(OPENERS[process.platform] ?? 'xdg-open', [url], { stdio: 'ignore', detached: true }).on('error', () => {})
  await once(stop, 'abort')
}
