import { Session } from './session.ts'
import { settle, type WaitFlags } from './wait.ts'

/** Serves both `millrace suspend` and `millrace resume`. */
export async function suspendCommand(name: string, suspend: boolean, flags: WaitFlags): Promise<void> {
  const session = await Session.open(flags)
  await settle(session, await session.change(await session.job(name), { suspend: suspend || null }), flags)
}
