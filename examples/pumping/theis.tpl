ptf ~
transmissivity ~t       ~
storativity    ~s       ~
rate           ~q       ~
