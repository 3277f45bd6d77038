mod cao;
mod every_policy;
mod online;
mod tomkins;
