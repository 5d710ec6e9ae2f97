// The source of the components whose starts are measured. Its world is echo-guest.wit.
export const echo = (text) => text;
