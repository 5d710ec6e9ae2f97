/** How the parts of the prelude take part in a command. */
export const hooks = {
  /** These run when a command begins, unless it is a handler's call back into the script. */
  onBegin: [] as (() => void)[],
  /** Runs when the command's promise is pending and no job is left. Says whether it has started more work. */
  onIdle: (): boolean => false,
};
